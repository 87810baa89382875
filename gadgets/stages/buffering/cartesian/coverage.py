"""Which rows of an image are in, and whether they look like all of them."""

from collections.abc import Sequence

import numpy as np

from gadgets.mrd import flags
from gadgets.stages.buffering.cartesian.gaps import reaches_edges
from gadgets.stages.buffering.cartesian.grid import Grid, is_calibrated
from gadgets.stages.buffering.lines import Line, Position, is_measured

_LAST = flags.LAST_IN_SLICE | flags.LAST_IN_REPETITION


class RowCoverage:
    """The `Coverage` of an image on a grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.hinted = False
        self._measured: list[Line] = []
        self._received: set[tuple[int, Position]] = set()
        self._latest: dict[int, Position] = {}  # by average
        self._ascending = True
        self._began_flagged = False
        self._as_announced = True
        self._last_segment = 0
        self._averages, self._segments = grid.limit("average"), grid.limit("segment")
        averages = self._averages.maximum - self._averages.minimum + 1
        self._expected = len(grid.steps[0]) * len(grid.steps[1]) * averages

    def add(self, line: Line) -> None:
        """Take a line, and note whether it hints at being the last."""
        if not self._received:
            self._began_flagged = bool(line.flags & flags.FIRST_IN_SLICE)
        if is_measured(line):
            self._measured.append(line)
        average, segment = line.average, line.segment
        position, rows = line.position, self.grid.steps[1]
        previous = self._latest.get(average, position)
        self._ascending &= previous <= position
        self._as_announced &= average <= self._averages.maximum and position[1] in rows
        self._latest[average] = position
        self._received.add((average, position))
        self._last_segment = max(self._last_segment, segment)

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

    def _rows(self) -> np.ndarray:
        return np.unique([position[1] for _, position in self._received])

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

    def fills_one_visit(self) -> bool:
        """Whether it is a slice whose lines reach both edges of k-space."""
        return self.grid.shape[0] == 1 and reaches_edges(
            [at for _, at in self._received], self.grid
        )

    def looks_whole(self, calibration: Sequence[Line]) -> bool:
        """Whether a hint can be believed. `calibration` are the lines that join the data."""
        if not (self._as_announced and self.is_substantial()):
            return False
        if is_calibrated([*self._measured, *calibration], self.grid):
            return True
        if self._measured and len(self._measured[0].samples) == 1 and self._began_flagged:
            return True  # One coil needs no calibration.
        elsewhere = self.grid.separate or self.grid.encoding.calibration_mode == "interleaved"
        return elsewhere and self.is_regular()
