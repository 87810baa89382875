"""What buffering asks of a way through k-space, and the lines of one image in it."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.lines import Key, Line, Position, Tag, is_measured

if TYPE_CHECKING:
    from gadgets.stages.buffering.cartesian.grid import Grid
    from gadgets.stages.buffering.noise import Whitening
    from gadgets.stages.buffering.references import Reference
    from gadgets.stages.messages import KSpaceBuffer


class Coverage(Protocol):
    """The evidence, in a stream, that no more lines of an image will come.

    Attributes:
        hinted: the latest line looks like the last.
    """

    hinted: bool

    def add(self, line: Line) -> None:
        """Take note of a line."""

    def is_full(self) -> bool:
        """Whether every line that the header allows is in."""

    def looks_whole(self, calibration: Sequence[Line]) -> bool:
        """Whether a hint can be believed. `calibration` are the lines that join the data."""

    def is_substantial(self) -> bool:
        """Whether the image is done if the scan moves on to a later repetition."""

    def fills_one_visit(self) -> bool:
        """Whether an image that looks whole is done if the scan leaves its slice."""


class Layout(Protocol):
    """How the lines of one encoding space lie in k-space."""

    @property
    def grid(self) -> "Grid | None":
        """Without a grid, calibration lines count as data, and no reference is sought."""

    def read(self, message: Acquisition, tag: Tag) -> Line:
        """The line of an acquisition."""

    def coverage(self) -> Coverage:
        """That of an image with no lines yet."""

    def assemble(
        self, frame: "Frame", reference: "Reference | None", whitening: "Whitening | None"
    ) -> "KSpaceBuffer":
        """The buffer of a complete frame, with what is doubtful about it in its meta."""


class Frame:
    """The imaging lines of one image.

    Attributes:
        lines: those with a measured sample.
        received: the mark of the first line at each average and position, measured or not.
        marks: all that its lines have.
        contested: lines with different marks met at one position, so it may be several images.
        complete: no more lines are expected, though a reference may be.
        joined: `lines` include the embedded calibration lines, since it is one of several images.
        already_sent: how many of `lines` it had when it was sent, if more came after that.
        visits: the first and the last of the scan's visits to a slice that brought lines.
    """

    def __init__(self, key: Key, layout: Layout, visit: int = 0) -> None:
        self.key, self.layout, self.grid = key, layout, layout.grid
        self.coverage = layout.coverage()
        self.lines: list[Line] = []
        self.received: dict[tuple[int, Position], bytes] = {}
        self.marks: set[bytes] = set()
        self.contested = self.complete = self.joined = False
        self.already_sent = 0
        self.visits = [visit, visit]

    def add(self, line: Line, visit: int = 0) -> None:
        """Take a line, after which the frame has to prove complete anew."""
        if is_measured(line):
            self.lines.append(line)
        self.marks.add(line.mark)
        first = self.received.setdefault((line.average, line.position), line.mark)
        self.contested |= first != line.mark
        self.coverage.add(line)
        self.visits[1] = visit
        self.complete = False

    def part(self, lines: list[Line] | None = None) -> "Frame":
        """A complete image on the grid that fits it: of all the lines, or of some."""
        part = copy.copy(self)
        if lines is not None:
            part.lines, part.joined = lines, True
            part.received = {(line.average, line.position): line.mark for line in lines}
        if self.grid and part.lines:
            part.grid = self.grid.fitted(part.lines)
        return part

    def is_lattice(self) -> bool:
        """Whether its rows are evenly spaced, but for a calibration block."""
        gaps = np.diff(np.unique([position[1] for _, position in self.received]))
        widest = np.flatnonzero(gaps == gaps.max(initial=0))
        # The widest gaps follow each other, with one break for the block.
        return len(widest) > 3 and gaps[widest[0]] > 1 and (np.diff(widest) > 1).sum() <= 1
