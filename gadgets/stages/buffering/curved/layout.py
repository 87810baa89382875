"""Joins the parts of an encoding space whose samples lie off the grid."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Header, Limit
from gadgets.mrd.messages import Acquisition
from gadgets.mrd.trajectories import canvas_of, planar
from gadgets.stages.buffering.curved.coverage import ReadoutCoverage
from gadgets.stages.buffering.curved.properties import Reading
from gadgets.stages.buffering.curved.survey import Survey, Surveyor
from gadgets.stages.buffering.layout import Frame
from gadgets.stages.buffering.lines import Line, Tag
from gadgets.stages.buffering.references import Reference

if TYPE_CHECKING:
    from gadgets.stages.buffering.noise import Whitening
    from gadgets.stages.messages import KSpaceBuffer

_RADIAL = ("radial", "goldenangle")


def is_curved(header: Header, space: int, first: Acquisition) -> bool:
    """Whether an encoding space with this first line is ours. EPI is not, and stays refused."""
    kind = header.encodings[space].trajectory
    if kind == "epi" or "EPI" in map(str.upper, header.sequence.get("sequence_type", ())):
        return False
    if kind != "cartesian":
        return True
    # Some converters leave the header at its default. A row of a grid keeps its ky.
    path = first.trajectory
    if path is None or not len(path) or path.shape[1] < 2:
        return False
    return bool(np.ptp(path[:, 1]) > 0.05 * np.ptp(path[:, 0]))


class CurvedLayout:
    """The `Layout` of readouts that carry their trajectory, or are spokes."""

    grid = None

    def __init__(self, header: Header, space: int, reading: Reading | None = None) -> None:
        self._encoding = encoding = header.encodings[space]
        self.canvas = canvas_of(encoding)
        self.depth = encoding.encoded.matrix[0]
        partitions = encoding.limits.get("kspace_encode_step_2")
        slices = encoding.limits.get("slice", Limit(0, 0))
        if partitions and partitions.minimum == partitions.maximum and slices.maximum:
            self.depth = 1  # Some converters give the number of 2D slices as z.
        self._arrived: Counter[tuple[int, ...]] = Counter()
        self._surveyor = Surveyor(encoding, self.canvas, self.depth, reading or Reading())

    def read(self, message: Acquisition, tag: Tag) -> Line:
        length, (before, after, centre) = message.data.shape[1], tag.window
        path = message.trajectory
        if path is not None and not path.size:
            path = None
        if before + after >= length or (path is None and centre >= length):
            raise InputError(
                f"a line of {length} samples discards {before} + {after} and has its centre at "
                f"{centre}; correct these fields of the acquisition headers"
            )
        kept = slice(before, length - after)
        if path is not None:
            if len(path) != length:
                raise InputError(
                    f"a line has {length} samples, but its trajectory has {len(path)} points; "
                    "give one point for each sample"
                )
            path = planar(path[kept])
        elif self._encoding.trajectory not in _RADIAL and not self._calibrates(tag.flags):
            raise InputError(
                f"the scan's trajectory is {self._encoding.trajectory[:40]}, but its lines do not "
                "carry it; write it into them, or give it with csmri recon --trajectory FILE"
            )
        first = before - centre if centre else -((length - before - after) // 2)
        rest = (tag.average, tag.segment, path, tag.mark)
        return Line(tag.position, message.data[:, kept], first, tag.flags, message.header, *rest)

    def coverage(self) -> ReadoutCoverage:
        return ReadoutCoverage(self._encoding, self.depth, self._arrived)

    def assemble(
        self, frame: Frame, reference: Reference | None, whitening: "Whitening | None"
    ) -> "KSpaceBuffer":
        # Imported late, so that a scan can be surveyed without loading torch.
        from gadgets.stages.buffering.curved.assembly import assemble

        survey = self._survey(frame, np.asarray(whitening.matrix) if whitening else None)
        return assemble(survey, self.canvas, self._encoding.encoded.field_of_view[0], whitening)

    def check(self, frame: Frame) -> list[str]:
        """The warnings that the frame's buffer would carry. It refuses what `assemble` would."""
        return self._survey(frame, None).meta.get("CSMRI_Warning", [])

    def _survey(self, frame: Frame, whitening: np.ndarray | None) -> Survey:
        assert isinstance(frame.coverage, ReadoutCoverage)
        # A separate reference may have another contrast, and the maps come from the data.
        lines = [line for line in frame.lines if not self._calibrates(line.flags)]
        if not lines:
            raise InputError(f"{frame.key} has only calibration lines; send its imaging lines too")
        return self._surveyor.survey(lines, frame.coverage.arrivals, whitening)

    def _calibrates(self, bits: int) -> bool:
        only = bits & flags.ANY_CALIBRATION == flags.CALIBRATION
        return only and self._encoding.calibration_mode != "embedded"
