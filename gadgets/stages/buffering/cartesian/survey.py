"""Where a complete frame lies on its grid, and what is doubtful about it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.stages.buffering.cartesian.centre import (
    coarse_image,
    doubt_about_channels,
    doubts_about_signs,
)
from gadgets.stages.buffering.cartesian.gaps import doubt_about_gaps, reaches_edges
from gadgets.stages.buffering.cartesian.grid import Grid
from gadgets.stages.buffering.cartesian.placement import Placement
from gadgets.stages.buffering.layout import Frame
from gadgets.stages.buffering.lines import Line, Position, energies
from gadgets.stages.buffering.references import Reference
from gadgets.stages.buffering.repeats import doubt_about_repeats

MAX_BUFFER_BYTES = 4 << 30
NOT_FINITE = "the scan holds NaN or infinite samples; export it again"
_LONGEST_LINE = 1.1  # of the encoded width; a few ramp samples are cut off


@dataclass(frozen=True)
class Survey:
    """All of a buffer but its samples.

    Attributes:
        mask: bool `[z, y, x]`, without readout oversampling where that can be removed.
        line: the header of the line nearest the centre of k-space.
        field_of_view: what `mask` covers, in mm as (z, y, x).
        reference: its lines, and their mask over the same field of view.
        calibration: where the calibration data come from.
    """

    data: Placement
    mask: np.ndarray
    line: np.void
    field_of_view: tuple[float, float, float]
    reference: tuple[Placement, np.ndarray] | None
    calibration: str
    doubts: list[str]


def survey(frame: Frame, reference: Reference | None, dead: Collection[int] = ()) -> Survey:
    """Place the lines of a frame that has a grid, or refuse them. `dead` are known channels."""
    grid, lines = frame.grid, frame.lines
    assert grid is not None
    centre = grid.centre(lines)
    central = [line for line in lines if line.position == centre]
    nearest = min(central or lines, key=lambda line: _distance(line.position, centre))
    narrow = grid.is_narrow(nearest)
    width, field_of_view = _readout(grid, narrow)
    _check_lines(lines, grid, width)
    data = Placement(lines, centre, (*grid.shape, width))
    for line in data.outside:
        grid.check_outside(line.position)
    if not data.counts.any():
        raise InputError("no measured sample lies on the encoded matrix; check the header's limits")

    # Cropping would smear the holes of a point mask, so there the image is cropped instead.
    kept = grid.narrow_width if data.has_whole_lines() else width
    if reference and not _place(reference, narrow).has_whole_lines():
        kept = width
    _check_size(data, kept)
    field_of_view *= kept / width
    extent = (*grid.encoding.encoded.field_of_view[:2], field_of_view)
    doubts = [
        *_doubts_about_placing(lines, grid, centre, data),
        _doubt_about_coverage(frame, grid, centre, data),
        doubt_about_repeats(lines, centre),
        doubt_about_channels(lines, dead),
    ]
    image = coarse_image(lines, centre, grid.shape[0] > 1)
    if image is None and reference:
        image = coarse_image(reference.lines, reference.middle(), grid.shape[0] > 1)
    if image is not None:
        doubts += doubts_about_signs(image, grid.negated)
    return Survey(
        data,
        data.mask(kept),
        nearest.header.copy(),
        extent,
        _reference(reference, narrow, extent, grid.shape[0] == 1) if reference else None,
        reference.origin if reference else "own",
        [doubt for doubt in doubts if doubt],
    )


def _distance(position: Position, centre: Position) -> int:
    return max(abs(position[0] - centre[0]), abs(position[1] - centre[1]))


def _readout(grid: Grid, narrow: bool) -> tuple[int, float]:
    """The samples across the grid that the lines lie on, and the mm that they resolve."""
    width = grid.narrow_width if narrow else grid.width
    return width, grid.encoding.encoded.field_of_view[2] * width / grid.width


def _check_lines(lines: Sequence[Line], grid: Grid, width: int) -> None:
    if (longest := max(line.samples.shape[1] for line in lines)) > _LONGEST_LINE * width:
        raise InputError(
            f"a line has {longest} samples, but the encoded matrix is {width} wide; correct the "
            "header's encodedSpace, which includes readout oversampling"
        )
    if grid.shape[0] == 1 and len({line.position[0] for line in lines}) > 1:
        raise InputError(
            "the lines vary in kspace_encode_step_2, but the header describes a 2D scan; "
            "correct its encodedSpace and limits"
        )


def _check_size(data: Placement, width: int) -> None:
    if (size := 8 * data.coils * data.depth * data.height * width) > MAX_BUFFER_BYTES:
        raise InputError(
            f"a matrix of {width} x {data.height} x {data.depth} with {data.coils} channels "
            f"needs {size / 2**30:.1f} GiB, past the limit of {MAX_BUFFER_BYTES >> 30} GiB a "
            "buffer; check the header, or compress the coils beforehand"
        )


def _place(reference: Reference, narrow: bool) -> Placement:
    grid = reference.grid
    shape = map(min, reference.extent()[1], grid.shape)
    return Placement(reference.lines, reference.middle(), (*shape, _readout(grid, narrow)[0]))


def _reference(
    reference: Reference, narrow: bool, extent: Sequence[float], flat: bool
) -> tuple[Placement, np.ndarray]:
    """The lines of a reference, and their mask over the data's `extent`."""
    grid = reference.grid
    width, field_of_view = _readout(grid, narrow)
    covered = (*grid.encoding.encoded.field_of_view[:2], min(field_of_view, extent[2]))
    for axis in range(flat, 3):
        if abs(covered[axis] / extent[axis] - 1) > 0.02:
            raise InputError(
                f"the reference scan covers {covered[axis]:g} mm along {'zyx'[axis]} and the data "
                f"{extent[axis]:g} mm; calibrate over the same field of view"
            )
    placement = _place(reference, narrow)
    kept = max(1, round(width * covered[2] / field_of_view))
    _check_size(placement, kept)
    return placement, placement.mask(kept)


def _doubt_about_coverage(
    frame: Frame, grid: Grid, centre: Position, data: Placement
) -> str | None:
    received = [position for _, position in frame.received]
    if grid.limited and not reaches_edges(received, grid, random=not frame.is_lattice()):
        return "the lines stop well short of the header's limits; was the scan cut off?"
    measured = {line.position for line in frame.lines}
    if doubt := doubt_about_gaps(measured, grid, centre, data.has_whole_lines()):
        return doubt
    # The Siemens converter's limit is not that of the counter.
    limit, came = grid.limit("segment"), len({line.segment for line in frame.lines})
    announced = limit.maximum - limit.minimum + 1
    room = len(grid.steps[0]) * len(grid.steps[1])
    if grid.siemens or not 1 < came <= 0.75 * announced or frame.is_lattice():
        return None
    if len(measured) / came * announced > 1.15 * room:
        return None
    return (
        f"this image is incomplete: it has {came} of the {announced} segments that the header "
        "announces; if the scan was cut off or a heartbeat was short, leave it out"
    )


def _doubts_about_placing(
    lines: Sequence[Line], grid: Grid, centre: Position, data: Placement
) -> Iterator[str]:
    if data.outside:
        yield f"{len(data.outside)} lines lie outside the encoded matrix and are left out"
    if len({line.flags & flags.REVERSE for line in lines}) > 1:
        yield "lines of both readout directions are merged without phase correction"
    header = lines[0].header
    if not header["center_sample"] and header["number_of_samples"] < data.width:
        yield "short lines name no center_sample, so their middle is taken as the echo"
    margin = max(4, grid.shape[1] // 16)
    along_y = [line for line in lines if line.position[0] == centre[0]]
    near = [abs(line.position[1] - centre[1]) <= margin for line in along_y]
    if any(near) and (energy := energies(along_y)).max() > 4 * energy[near].max():
        yield (
            "the strongest line is far from the centre of k-space; check the header's "
            "encodingLimits, and that k-space is centred"
        )
