"""Makes a k-space buffer of a complete frame, and says what is doubtful about it."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mri.fourier import resize_centred
from gadgets.stages.buffering.frame import Frame
from gadgets.stages.buffering.grid import Grid, Line, Position
from gadgets.stages.buffering.placement import Placement
from gadgets.stages.buffering.references import Choice, Reference
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.noise_whitening import Whitening

_LONGEST_LINE = 1.1  # of the encoded width; a few ramp samples are cut off


def assemble(frame: Frame, choice: Choice, whitenings: Mapping[int, Whitening]) -> KSpaceBuffer:
    """The buffer of `choice`. `whitenings` are by channel count."""
    grid, lines = frame.grid, choice.lines
    centre = grid.centre(lines)
    nearest = min(lines, key=lambda line: _distance(line.position, centre))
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
    if choice.reference and not _place(choice.reference, narrow).has_whole_lines():
        kept = width
    field_of_view *= kept / width
    whitening = whitenings.get(data.coils)
    matrix = whitening.matrix if whitening else None
    mask = data.mask(kept)
    kspace = data.kspace(mask, matrix)
    extent = (*grid.encoding.encoded.field_of_view[:2], field_of_view)
    reference, noise_level = None, None
    if choice.reference:
        reference = _reference(choice.reference, narrow, extent, mask.shape, matrix)
    if whitening:
        dwell = float(nearest.header["sample_time_us"])
        noise_level = whitening.level_at(dwell) * data.noise_gain()

    doubts = _doubts(frame, lines, centre, data)
    if whitenings and not whitening:
        doubts.append(
            f"the noise lines do not have the data's {data.coils} channels, so the data are not "
            "whitened"
        )
    meta = {"CSMRI_Calibration": [choice.reference.origin if choice.reference else "own"]}
    if doubts:
        meta["CSMRI_Warning"] = doubts
    header = nearest.header.copy()
    return KSpaceBuffer(kspace, mask, header, extent, reference, noise_level, meta=meta)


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


def _place(reference: Reference, narrow: bool) -> Placement:
    grid = reference.grid
    shape = map(min, reference.extent()[1], grid.shape)
    return Placement(reference.lines, reference.middle(), (*shape, _readout(grid, narrow)[0]))


def _reference(
    reference: Reference,
    narrow: bool,
    extent: Sequence[float],
    shape: Sequence[int],
    whitening: Tensor | None,
) -> Tensor:
    """The k-space of a reference over the data's `extent`, and no larger than their `shape`."""
    grid = reference.grid
    width, field_of_view = _readout(grid, narrow)
    covered = (*grid.encoding.encoded.field_of_view[:2], min(field_of_view, extent[2]))
    for axis in range(shape[0] == 1, 3):
        if abs(covered[axis] / extent[axis] - 1) > 0.02:
            raise InputError(
                f"the reference scan covers {covered[axis]:g} mm along {'zyx'[axis]} and the data "
                f"{extent[axis]:g} mm; calibrate over the same field of view"
            )
    placement = _place(reference, narrow)
    mask = placement.mask(max(1, round(width * covered[2] / field_of_view)))
    return resize_centred(placement.kspace(mask, whitening), list(map(min, mask.shape, shape)))


def _doubts(frame: Frame, lines: Sequence[Line], centre: Position, data: Placement) -> list[str]:
    grid, doubts = frame.grid, []
    if data.outside:
        doubts.append(f"{len(data.outside)} lines lie outside the encoded matrix and are left out")
    if grid.limited and not frame.reaches_edges():
        doubts.append("the lines stop well short of the header's limits; was the scan cut off?")
    if len({line.flags & flags.REVERSE for line in lines}) > 1:
        doubts.append("lines of both readout directions are merged without phase correction")
    header = lines[0].header
    if not header["center_sample"] and header["number_of_samples"] < data.width:
        doubts.append("short lines name no center_sample, so their middle is taken as the echo")
    if frame.reopened:
        doubts.append(
            "more lines came after this image was first sent, so it is sent again with all of "
            "them; set AcquisitionBuffer.send_early=false for such scans"
        )
    margin = max(4, grid.shape[1] // 16)
    along_y = [line for line in lines if line.position[0] == centre[0]]
    near = [line.energy() for line in along_y if _distance(line.position, centre) <= margin]
    if along_y and max(map(Line.energy, along_y)) > 4 * max(near, default=0):
        doubts.append(
            "the strongest line is far from the centre of k-space; check the header's "
            "encodingLimits, and that k-space is centred"
        )
    return doubts
