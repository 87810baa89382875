"""The denoiser of the network-free reconstruction: wavelet shrinkage with momentum."""

import torch
from torch import Tensor

from gadgets.mri.algebra import per_image, power

PARAMS = dict(k=0.3, g=0.6, m=0.6, levels=3, garrote=0.0)


def invariant_shrinkage(images: Tensor, threshold: Tensor, levels: int = 3, gap: int = 1) -> Tensor:
    """Soft thresholding of Haar details, averaged over every shift of the grid.

    One fixed grid, as in the energy, leaves blocks. `images` is complex `[..., y, x]`.
    """
    if not levels:
        return images
    low, *details = (band for half in _split(images, gap, -1) for band in _split(half, gap, -2))
    size = (sum(power(band) for band in details) / 3 + 1e-20).sqrt()
    details = [band * (1 - (threshold / (power(band) * (1 - PARAMS["garrote"]) + PARAMS["garrote"] * size**2 + 1e-20).sqrt())**PARAMS.get("e",1)).clamp_min(0) for band in details]
    low = invariant_shrinkage(low, threshold * PARAMS["g"], levels - 1, 2 * gap)
    return _merge(_merge(low, details[0], gap, -2), _merge(*details[1:], gap, -2), gap, -1)


def _split(images: Tensor, gap: int, axis: int) -> tuple[Tensor, Tensor]:
    low = (images + images.roll(gap, axis)) / 2
    return low, images - low


def _merge(low: Tensor, high: Tensor, gap: int, axis: int) -> Tensor:
    return (low + high + (low - high).roll(-gap, axis)) / 2


class ShrinkageDenoiser:
    """Takes the network's place over one reconstruction. It has learnt nothing."""

    def __init__(self) -> None:
        self._previous: Tensor | None = None

    def __call__(self, images: Tensor, level: Tensor) -> Tensor:
        previous, self._previous = self._previous, images
        if previous is not None:
            images = images + PARAMS["m"] * (images - previous)
        return invariant_shrinkage(images, per_image(PARAMS["k"] * level), PARAMS["levels"])
