"""Finds the fully sampled block at the centre of k-space. It needs no torch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gadgets.errors import InputError

#: The fewest samples along each axis from which maps can be told.
SMALLEST_REGION = 5


def central_box(mask: ArrayLike, largest: Sequence[int]) -> tuple[slice, ...]:
    """The box of measured samples around the centre of `mask`, at most `largest` an axis.

    It grows a side at a time, so it may sit off centre, as under partial Fourier.
    """
    measured = np.asarray(mask)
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


def calibration_region(mask: ArrayLike, largest: Sequence[int]) -> tuple[slice, ...]:
    """`central_box`, if it is large enough to calibrate on."""
    measured, box = np.asarray(mask), central_box(mask, largest)
    found = np.array(measured[box].shape) * measured[box].all()
    if (found < np.minimum(SMALLEST_REGION, measured.shape)).any():
        raise InputError(
            f"too little calibration data: the fully sampled centre of k-space is "
            f"{'×'.join(map(str, found))} samples; acquire at least {SMALLEST_REGION} central "
            "lines (24 are better) or a separate reference"
        )
    return box


def plane_mask(mask: ArrayLike) -> np.ndarray:
    """The mask `[row, column]` that the planes of `mask` `[z, y, x]` share."""
    measured = np.asarray(mask)
    if len(measured) == 1:
        return measured[0]
    lines = measured.any(-1)
    # The missing end of an asymmetric echo is the same on all lines, and stays zero.
    if measured.sum() < 0.98 * lines.sum() * measured.any((0, 1)).sum():
        raise InputError(
            "this 3D scan is undersampled along the readout; only whole readouts can be "
            "reconstructed in 3D"
        )
    return np.asarray(lines)
