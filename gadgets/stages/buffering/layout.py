"""What buffering asks of a way through k-space, and the lines of one image in it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.lines import Key, Line, Tag, is_measured

if TYPE_CHECKING:
    from gadgets.stages.buffering.cartesian.grid import Grid
    from gadgets.stages.buffering.references import Reference
    from gadgets.stages.messages import KSpaceBuffer
    from gadgets.stages.noise_whitening import Whitening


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
        complete: no more lines are expected, though a reference may be.
        reopened: lines came after it was sent.
        visits: the first and the last of the scan's visits to a slice that brought lines.
    """

    def __init__(self, key: Key, layout: Layout, visit: int = 0) -> None:
        self.key, self.layout, self.grid = key, layout, layout.grid
        self.coverage = layout.coverage()
        self.lines: list[Line] = []
        self.complete = self.reopened = False
        self.visits = [visit, visit]

    def add(self, line: Line, visit: int = 0) -> None:
        """Take a line, after which the frame has to prove complete anew."""
        if is_measured(line):
            self.lines.append(line)
        self.coverage.add(line)
        self.visits[1] = visit
        self.complete = False
