"""The denoiser of the network-free reconstruction: shift-invariant wavelet shrinkage."""

from torch import Tensor

from gadgets.mri.algebra import per_image, power

# Small, because the loop applies it again in every iteration; a smaller one lets noise build up.
_THRESHOLD_SHARE = 0.25
# For a second set of maps, beside a network: its few iterations cannot restore what is cut early.
SECOND_SET_SHARE = 0.07
# Averaging halves white noise at each level; aliasing is stronger at coarse ones.
_COARSER = 0.6
_MOMENTUM = 0.5


def invariant_shrinkage(images: Tensor, threshold: Tensor, levels: int = 3, gap: int = 1) -> Tensor:
    """Soft thresholding of Haar details, averaged over every shift of the grid.

    One fixed grid, as in the energy, leaves blocks. `images` is complex `[..., y, x]`.
    """
    if not levels:
        return images
    low, *details = (band for half in _split(images, gap, -1) for band in _split(half, gap, -2))
    # The three orientations shrink together, so that slanted edges fare as well as straight ones.
    size = ((power(details[0]) + power(details[1]) + power(details[2])) / 3 + 1e-20).sqrt()
    kept = (1 - threshold / size).clamp_min(0)
    down, across, diagonal = (band * kept for band in details)
    low = invariant_shrinkage(low, threshold * _COARSER, levels - 1, 2 * gap)
    return _merge(_merge(low, down, gap, -2), _merge(across, diagonal, gap, -2), gap, -1)


def _split(images: Tensor, gap: int, axis: int) -> tuple[Tensor, Tensor]:
    low = (images + images.roll(gap, axis)) / 2
    return low, images - low


def _merge(low: Tensor, high: Tensor, gap: int, axis: int) -> Tensor:
    return (low + high + (low - high).roll(-gap, axis)) / 2


class ShrinkageDenoiser:
    """Takes the network's place over one reconstruction, with momentum. It has learnt nothing."""

    def __init__(self, share: float = _THRESHOLD_SHARE) -> None:
        self._share = share
        self._previous: Tensor | None = None

    def __call__(self, images: Tensor, level: Tensor) -> Tensor:
        previous, self._previous = self._previous, images
        if previous is not None:
            images = images + _MOMENTUM * (images - previous)
        return invariant_shrinkage(images, per_image(self._share * level))
