"""Finds the fully sampled block at the centre of k-space."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from gadgets.errors import InputError

#: The fewest samples along each axis from which maps can be told.
SMALLEST_REGION = 5


def central_box(mask: Tensor, largest: Sequence[int]) -> tuple[slice, ...]:
    """The box of measured samples around the centre of `mask`, at most `largest` an axis.

    It grows a side at a time, so it may sit off centre, as under partial Fourier.
    """
    measured = mask.cpu().numpy()
    box = [slice(size // 2, size // 2 + 1) for size in measured.shape]
    growing = [(axis, side) for axis in range(measured.ndim) for side in (-1, 1)]
    while growing:
        for axis, side in list(growing):
            span = box[axis]
            edge = span.start - 1 if side < 0 else span.stop
            room = 0 <= edge < measured.shape[axis] and span.stop - span.start < largest[axis]
            face = (*box[:axis], slice(edge, edge + 1), *box[axis + 1 :])
            if room and measured[face].all():
                box[axis] = slice(min(edge, span.start), max(edge + 1, span.stop))
            else:
                growing.remove((axis, side))
    return tuple(box)


def calibration_region(mask: Tensor, largest: Sequence[int]) -> tuple[slice, ...]:
    """`central_box`, if it is large enough to calibrate on."""
    box = central_box(mask, largest)
    found = np.array(mask[box].shape) * bool(mask[box].all())
    if (found < np.minimum(SMALLEST_REGION, mask.shape)).any():
        raise InputError(
            f"too little calibration data: the fully sampled centre of k-space is "
            f"{'×'.join(map(str, found))} samples; acquire at least {SMALLEST_REGION} central "
            "lines (24 are better) or a separate reference"
        )
    return box
