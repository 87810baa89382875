"""Joins the parts of a Cartesian encoding space."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.cartesian.coverage import RowCoverage
from gadgets.stages.buffering.cartesian.grid import Grid
from gadgets.stages.buffering.cartesian.survey import survey
from gadgets.stages.buffering.layout import Frame
from gadgets.stages.buffering.lines import Line, Tag
from gadgets.stages.buffering.references import Reference

if TYPE_CHECKING:
    from gadgets.stages.buffering.noise import Whitening
    from gadgets.stages.messages import KSpaceBuffer


class CartesianLayout:
    """The `Layout` of lines that are rows of a grid."""

    def __init__(self, header: Header, space: int, negated: Collection[int] = ()) -> None:
        self.grid = Grid(header, space, negated)

    def read(self, message: Acquisition, tag: Tag) -> Line:
        return self.grid.read(message, tag)

    def coverage(self) -> RowCoverage:
        return RowCoverage(self.grid)

    def assemble(
        self, frame: Frame, reference: Reference | None, whitening: "Whitening | None"
    ) -> "KSpaceBuffer":
        # Imported late, so that a scan can be surveyed without loading torch.
        from gadgets.stages.buffering.cartesian.assembly import assemble

        return assemble(survey(frame, reference, whitening.dead if whitening else ()), whitening)
