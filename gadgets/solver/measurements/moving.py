"""A mask like the given one that measures other samples, and strips that stand for an image."""

import torch
from torch import Tensor

from gadgets.mri.calibration import central_box
from gadgets.mri.fourier import frequencies
from gadgets.mri.metrics import OBJECT

_LONGEST_PERIOD = 32
# Masks without a period move this far: enough to be another draw, too little to thin them.
_RANDOM_PERIOD = 2
# One strip, and as many more as make up this share of the rows.
_STRIP, _STRIPS_SHARE = 8, 0.1
# All fitted, on real and simulated slices; see `ease`.
_WIDEST_GAP, _GAP_EXPONENT, _SEAMS, _SEAMLESS = 10, 0.7, 0.8, 1.15


def moved_mask(mask: Tensor) -> Tensor:
    """`mask` `[y, x]` with its centre, and the rest moved along x by half of its period.

    It is mirrored first, so that what partial Fourier left out changes sides.
    """
    if mask.all():
        return mask
    width, middle = mask.shape[1], mask.shape[1] // 2
    mirrored = mask.flip(0, 1).roll([1 - size % 2 for size in mask.shape], (0, 1))
    centre = torch.zeros_like(mask)
    centre[central_box(mirrored, mask.shape)] = mirrored[len(mask) // 2, middle]
    period = _period(mirrored, centre)
    # Both halves move inwards, or the centre's edge would move out and widen it.
    left, right = period // 2, period - period // 2
    moved = torch.zeros_like(mask)
    moved[:, left:middle] = mirrored[:, : max(0, middle - left)]
    moved[:, middle : width - right] = mirrored[:, middle + right :]
    # A lattice with no centre of its own moves as a whole.
    return moved | centre if centre.any(0).sum() > 1 else moved


def _period(mask: Tensor, centre: Tensor) -> int:
    outside = mask & ~centre
    for period in range(2, min(_LONGEST_PERIOD, mask.shape[1] // 2) + 1):
        repeated = outside & (mask.roll(period, 1) | mask.roll(-period, 1))
        if repeated.sum() >= 0.97 * outside.sum():
            return period
    return _RANDOM_PERIOD


def strips(brightness: Tensor) -> Tensor:
    """Rows in evenly spread strips over those of `brightness` `[y]` that show the object."""
    rows = len(brightness)
    count = 1 + max(1, round(_STRIPS_SHARE * rows / _STRIP))
    if count * _STRIP >= rows:
        return torch.arange(rows)
    shown = (brightness >= OBJECT * brightness.max()).nonzero()[:, 0]
    middles = shown[((torch.arange(count) + 0.5) * len(shown) / count).long()]
    firsts = (middles - _STRIP // 2).clamp(0, rows - _STRIP)
    return (firsts[:, None] + torch.arange(_STRIP)).flatten()


def thinned(mask: Tensor, rows: int) -> Tensor:
    """`mask` `[y, x]` for an image of fewer `rows`, with its density at each frequency."""
    chosen = (frequencies(rows, mask.device) * len(mask)).round().long() + len(mask) // 2
    return mask[chosen]


def ease(mask: Tensor, whole: bool) -> float:
    """`Rehearsal.ease` under `mask` `[y, x]`, for the whole image or for strips."""
    lines = mask.any(0)
    if not (mask == mask.any(1, keepdim=True) & lines).all():
        # Points alias along y too, where the seams between strips add detail of their own.
        return _SEAMLESS if whole else _SEAMS
    # Between lines so far apart, detail is lost and not folded: the rehearsal has none to lose.
    gaps = lines.nonzero()[:, 0].diff()
    gap = float(gaps[gaps > 1].float().mean()) if (gaps > 1).any() else 1.0
    return max(1.0, gap / _WIDEST_GAP) ** _GAP_EXPONENT * (_SEAMLESS if whole else 1)
