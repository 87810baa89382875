"""The lines of one image, and the evidence that no more will come.

A file marks each image's last line. A stream offers only hints, and a hint counts only where the
lines so far look like a whole image.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gadgets.mrd import flags
from gadgets.stages.buffering.grid import Grid, Line, Position, central_block

CALIBRATION_LINES = 8
_LAST = flags.LAST_IN_SLICE | flags.LAST_IN_REPETITION
_LINE_OVERHEAD_BYTES = 1024


class Key(NamedTuple):
    """What tells one image from another, in the order in which waiting images are sent."""

    repetition: int
    set: int
    phase: int
    contrast: int
    slice: int
    space: int

    def __str__(self) -> str:
        named = [f"{name} {value}" for name, value in self._asdict().items() if value]
        return ", ".join(reversed(named)) or "slice 0"


def size_of(lines: Sequence[Line]) -> int:
    """The bytes that holding `lines` costs."""
    return sum(line.samples.nbytes + _LINE_OVERHEAD_BYTES for line in lines)


def is_measured(line: Line) -> bool:
    """Whether any sample differs from zero; one look settles it for nearly every line."""
    return bool(line.samples.item(0, line.samples.shape[1] // 2) or line.samples.any())


def is_calibrated(lines: Sequence[Line], grid: Grid, centre: Position | None = None) -> bool:
    """Whether `lines` hold a block around the centre that is large enough to calibrate from."""
    if not lines:
        return False
    volume = grid.shape[0] > 1
    block = central_block((line.position for line in lines), centre or grid.centre(lines), volume)
    return block >= min(CALIBRATION_LINES, *grid.shape[not volume :])


class Frame:
    """The imaging lines of one image.

    Attributes:
        lines: those with a measured sample.
        complete: no more lines are expected, though a reference may be.
        hinted: a hint has said that the last line is in.
        visits: the first and the last of the scan's visits to a slice that brought lines.
    """

    def __init__(self, key: Key, grid: Grid, visit: int) -> None:
        self.key, self.grid = key, grid
        self.lines: list[Line] = []
        self.complete = self.hinted = self.reopened = False
        self.visits = [visit, visit]
        self._received: set[tuple[int, Position]] = set()
        self._latest: dict[int, Position] = {}  # by average
        self._ascending = True
        self._began_flagged = False
        self._as_announced = True
        self._last_segment = 0
        self._averages, self._segments = grid.limit("average"), grid.limit("segment")
        averages = self._averages.maximum - self._averages.minimum + 1
        self._expected = len(grid.steps[0]) * len(grid.steps[1]) * averages

    def add(self, line: Line, average: int, segment: int, visit: int) -> None:
        """Take a line, and note whether it hints at being the last."""
        if not self._received:
            self._began_flagged = bool(line.flags & flags.FIRST_IN_SLICE)
        if is_measured(line):
            self.lines.append(line)
        position, rows = line.position, self.grid.steps[1]
        previous = self._latest.get(average, position)
        self._ascending &= previous <= position
        self._as_announced &= average <= self._averages.maximum and position[1] in rows
        self._latest[average] = position
        self._received.add((average, position))
        self._last_segment = max(self._last_segment, segment)
        self.visits[1] = visit
        self.complete = False

        acceleration = self.grid.encoding.acceleration[1]
        # Flags that were left on reordered lines mean nothing.
        flagged = line.flags & _LAST and (self._ascending or self._is_flagged_order())
        swept = self._ascending and (
            position[1] - previous[1] == acceleration > rows[-1] - position[1]
        )
        self.hinted = bool(
            self.grid.shape[0] == 1
            and average == self._averages.maximum
            and ((flagged and segment >= self._segments.maximum) or (swept and self.is_regular()))
        )

    def _is_flagged_order(self) -> bool:
        """Whether the lines began with their flag, and no average or announced row is short."""
        return (
            self._began_flagged
            and len(self._received) == len(self._rows()) * len(self._latest)
            and (self.grid.encoding.acceleration[1] == 1 or self.is_regular())
        )

    def is_full(self) -> bool:
        """Whether every line that the header allows is in."""
        return self._as_announced and len(self._received) == self._expected

    def _rows(self, axis: int = 1) -> np.ndarray:
        return np.unique([position[axis] for _, position in self._received])

    def is_regular(self) -> bool:
        """Whether no gap between rows is wider than the header's acceleration."""
        steps = self.grid.steps[1]
        rows = np.concatenate([[steps.start - 1], self._rows(), [steps.stop]])
        return bool(np.diff(rows).max() <= self.grid.encoding.acceleration[1])

    def is_substantial(self) -> bool:
        """Whether all averages and segments have shown up, and the rows span half of k-space."""
        if (
            max(self._latest) < self._averages.maximum
            or self._last_segment < self._segments.maximum
        ):
            return False
        rows, announced = self._rows(), len(self.grid.steps[1])
        return bool(len(rows) >= min(4, announced) and 2 * (rows[-1] - rows[0] + 1) >= announced)

    def reaches_edges(self) -> bool:
        """Whether the lines come about as near to the limits as they are to each other."""
        for axis in (0, 1) if self.grid.shape[0] > 1 else (1,):
            rows, steps = self._rows(axis), self.grid.steps[axis]
            margin = max(2 * np.diff(rows).max(initial=1), len(steps) // 8)
            if max(rows[0] - steps[0], steps[-1] - rows[-1]) > margin:
                return False
        return True

    def looks_whole(self, calibration: Sequence[Line]) -> bool:
        """Whether a hint can be believed. `calibration` are the lines that join the data."""
        if not (self._as_announced and self.is_substantial()):
            return False
        if is_calibrated([*self.lines, *calibration], self.grid):
            return True
        if self.lines and len(self.lines[0].samples) == 1 and self._began_flagged:
            return True  # One coil needs no calibration.
        elsewhere = self.grid.separate or self.grid.encoding.calibration_mode == "interleaved"
        return elsewhere and self.is_regular()
