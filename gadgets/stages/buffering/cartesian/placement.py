"""Puts lines on their grid, and averages what was measured more than once."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gadgets.stages.buffering.lines import Line, Position


class Placement:
    """Lines on a grid of `shape` (z, y, x), with `centre` at its middle.

    Attributes:
        outside: the lines that miss the grid.
        rows: the occupied ones, each as z × height + y.
        counts: `[occupied row, x]`, how often each sample was measured.
    """

    def __init__(self, lines: Sequence[Line], centre: Position, shape: Sequence[int]) -> None:
        self.depth, self.height, self.width = shape
        self.coils = len(lines[0].samples)
        self.outside: list[Line] = []
        pieces = defaultdict(list)
        for line in lines:
            z = line.position[0] - centre[0] + self.depth // 2
            y = line.position[1] - centre[1] + self.height // 2
            start = self.width // 2 + line.first
            low, high = max(0, start), min(self.width, start + line.samples.shape[1])
            if 0 <= z < self.depth and 0 <= y < self.height and low < high:
                samples = line.samples[:, low - start : high - start]
                pieces[z * self.height + y].append((slice(low, high), samples))
            else:
                self.outside.append(line)
        self.rows = sorted(pieces)
        self._pieces = [pieces[row] for row in self.rows]
        self.counts = np.zeros((len(self.rows), self.width), np.float32)
        for count, row in zip(self.counts, self._pieces, strict=True):
            for window, samples in row:
                # A sample that is zero in every coil is unmeasured; mostly one coil settles it.
                dense = np.count_nonzero(samples[0]) == samples.shape[1]
                count[window] += 1 if dense else samples.any(axis=0)

    def has_whole_lines(self) -> bool:
        """Whether every row has the same unbroken run of samples, as cropping the readout needs."""
        measured = self.counts > 0
        columns = np.flatnonzero(measured.any(axis=0))
        return bool(len(columns) and measured[:, columns[0] : columns[-1] + 1].all())

    def noise_gain(self) -> float:
        """The RMS noise of a measured sample after averaging, relative to that of one line."""
        return float(np.mean(1 / self.counts[self.counts > 0]) ** 0.5)

    def mask(self, width: int) -> np.ndarray:
        """Bool `[z, y, width]`. A narrower grid has the samples that lie among measured ones."""
        between = (np.arange(width) - width // 2) * self.width / width + self.width // 2
        left, right = (
            np.clip(side(between), 0, self.width - 1).astype(int) for side in (np.floor, np.ceil)
        )
        measured = self.counts > 0
        mask = np.zeros((self.depth * self.height, width), bool)
        mask[self.rows] = measured[:, left] & measured[:, right]
        return mask.reshape(self.depth, self.height, width)

    def average(self, start: int, count: int) -> np.ndarray:
        """`count` occupied rows from number `start` on, as `[row, coil, x]`."""
        chunk = np.empty((count, self.coils, self.width), np.complex64)
        for index, target in enumerate(chunk, start):
            pieces = self._pieces[index]
            if len(pieces) == 1 and pieces[0][1].shape == target.shape:
                target[:] = pieces[0][1]
                continue
            target[:] = 0
            with np.errstate(invalid="ignore", over="ignore"):  # reported by the caller
                for window, samples in pieces:
                    target[:, window] += samples
                target /= np.maximum(self.counts[index], 1)
        return chunk
