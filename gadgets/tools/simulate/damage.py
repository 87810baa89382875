"""Damage to the samples of a scan's first image, as edits of the scan."""

from collections.abc import Callable

import numpy as np

from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition
from gadgets.tools.simulate.edits import ROW, Edit, Lines, all_lines


class _FirstImage:
    """The lines of the first image. Its peak's line has the number 0, and `peak` is its norm."""

    def __init__(self, lines: list[Acquisition]) -> None:
        def image(line: Acquisition) -> list[int]:
            return [line.header["idx"][name] for name in (*IMAGE_COUNTERS, "average")]

        own = [line for line in lines if image(line) == image(lines[0])]
        peaks = [float(np.linalg.norm(line.data, axis=0).max()) for line in own]
        self.peak, centre = max(peaks), own[int(np.argmax(peaks))].header["idx"]
        self.rows = [int(line.header["idx"][ROW]) - int(centre[ROW]) for line in own]
        self.lines = own
        self._partition = centre["kspace_encode_step_2"]

    def line(self, row: float) -> Acquisition:
        """The line of the peak's partition that is nearest to a row."""
        elsewhere = [
            each.header["idx"]["kspace_encode_step_2"] != self._partition for each in self.lines
        ]
        return self.lines[np.lexsort((np.abs(np.subtract(self.rows, row)), elsewhere))[0]]


def _damage(change: Callable[[_FirstImage], None]) -> Edit:
    def damaged(lines: Lines) -> Lines:
        held = list(lines)
        change(_FirstImage(held))
        return held

    return all_lines(damaged)


def _directions(line: Acquisition) -> np.ndarray:
    """A unit vector `[coil]`: how the coils pick up what comes from outside the patient."""
    coils = len(line.data)
    return np.exp(2j * np.arange(coils) ** 2) / np.sqrt(coils)


@_damage
def add_spike(image: _FirstImage) -> None:
    """It lies on an odd sample, so that cutting the oversampling off spreads it over its line."""
    line = image.line(3)
    sample = min(line.header["center_sample"] + 7, line.data.shape[1] - 1)
    line.data[:, sample] += 0.3 * image.peak * _directions(line)


@_damage
def add_spikes_to_one_channel(image: _FirstImage) -> None:
    for row, place in ((-0.8, 0.3), (-0.1, 0.8), (0.15, 0.35), (0.5, 0.55), (0.9, 0.7)):
        line = image.line(row * max(image.rows))
        line.data[-1, int(place * line.data.shape[1])] += 0.5 * image.peak


@_damage
def turn_line(image: _FirstImage) -> None:
    image.line(2).data *= np.complex64(0.7 * np.exp(2j))


@_damage
def add_interference(image: _FirstImage) -> None:
    """A tone, which would be a bright point at one x if it lasted for the whole scan."""
    line = image.line(0.7 * max(image.rows))
    tone = np.exp(0.2j * np.pi * np.arange(line.data.shape[1]))
    line.data += 0.05 * image.peak * np.outer(_directions(line), tone)


@_damage
def move(image: _FirstImage) -> None:
    """The object moves by a twentieth of the field of view, just after the centre of k-space."""
    for row, line in zip(image.rows, image.lines, strict=True):
        if row > 3:
            line.data *= np.exp(-2j * np.pi * row / 20)
