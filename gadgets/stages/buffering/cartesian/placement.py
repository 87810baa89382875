"""Puts lines on their grid, and averages what was measured more than once."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gadgets.stages.buffering.lines import Line, Position

#: The samples `[coil, sample]` of a line that lie on the grid, after where they start and stop.
_Piece = tuple[int, int, np.ndarray]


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
        pieces: dict[int, list[_Piece]] = defaultdict(list)
        front, top = centre[0] - self.depth // 2, centre[1] - self.height // 2
        for line in lines:
            z, y, samples = line.position[0] - front, line.position[1] - top, line.samples
            start, length = self.width // 2 + line.first, samples.shape[1]
            low, high = start, start + length
            if low < 0 or high > self.width:
                low, high = max(0, low), min(self.width, high)
                samples = samples[:, low - start : high - start]
            if 0 <= z < self.depth and 0 <= y < self.height and low < high:
                pieces[z * self.height + y].append((low, high, samples))
            else:
                self.outside.append(line)
        self.rows = sorted(pieces)
        self._pieces = [pieces[row] for row in self.rows]
        self.counts = _counts(self._pieces, self.width)
        self._measured = self.counts > 0

    def has_whole_lines(self) -> bool:
        """Whether every row has the same unbroken run of samples, as cropping the readout needs."""
        measured = self._measured
        columns = np.flatnonzero(measured.any(axis=0))
        return bool(len(columns) and measured[:, columns[0] : columns[-1] + 1].all())

    def noise_gain(self) -> float:
        """The RMS noise of a measured sample after averaging, relative to that of one line."""
        return float(np.mean(1 / self.counts[self._measured]) ** 0.5)

    def mask(self, width: int) -> np.ndarray:
        """Bool `[z, y, width]`. A narrower grid has the samples that lie among measured ones."""
        between = (np.arange(width) - width // 2) * self.width / width + self.width // 2
        left, right = (
            np.clip(side(between), 0, self.width - 1).astype(int) for side in (np.floor, np.ceil)
        )
        measured = self._measured
        mask = np.zeros((self.depth * self.height, width), bool)
        mask[self.rows] = measured.all() or measured[:, left] & measured[:, right]
        return mask.reshape(self.depth, self.height, width)

    def row(self, number: int) -> np.ndarray:
        """The occupied row with this number, `[coil, x]`. It may be a line's own array."""
        pieces = self._pieces[number]
        if len(pieces) == 1 and pieces[0][2].shape[1] == self.width:
            return pieces[0][2]
        row = np.zeros((self.coils, self.width), np.complex64)
        with np.errstate(invalid="ignore", over="ignore"):  # reported by the caller
            for low, high, samples in pieces:
                row[:, low:high] += samples
            if len(pieces) > 1:
                row /= np.maximum(self.counts[number], 1)
        return row

    def average(self, start: int, count: int) -> np.ndarray:
        """`count` occupied rows from number `start` on, as `[row, coil, x]`."""
        return np.array([self.row(n) for n in range(start, start + count)], np.complex64)


def _counts(rows: list[list[_Piece]], width: int) -> np.ndarray:
    """How often each sample `[row, x]` was measured. One that is zero in every coil was not."""
    # Lines alike are taken together. A row comes once in each group, so that sums can be indexed.
    groups = defaultdict(list)
    for number, pieces in enumerate(rows):
        for repeat, (low, high, samples) in enumerate(pieces):
            groups[repeat, low, high].append((number, samples))
    counts = np.zeros((len(rows), width), np.float32)
    for (_, low, high), members in groups.items():
        measured = np.array([samples[0] for _, samples in members]).astype(bool)
        for index in np.flatnonzero(~measured.all(axis=1)):  # Mostly one coil settles it.
            measured[index] = members[index][1].any(axis=0)
        counts[[number for number, _ in members], low:high] += measured
    return counts
