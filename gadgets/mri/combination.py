"""Combines coil images that were whitened for the solver as a scanner would, without whitening."""

import torch
from torch import Tensor

from gadgets.mri.algebra import magnitude, power

# A channel counts in full up to this multiple of the median channel's noise variance.
_TOLERATED_VARIANCE = 8.0
_TINY = 1e-30


def combine_coils(coil_images: Tensor, maps: Tensor, colouring: Tensor) -> Tensor:
    """Images `[batch, set, y, x]` with the shading of the channels' root sum of squares.

    Args:
        coil_images: whitened, `[batch, coil, y, x]`.
        maps: theirs, `[batch, set, coil, y, x]`.
        colouring: undoes the whitening, `[batch, coil, coil]`.
    """
    weights = _channel_weights(colouring)[..., None, None]
    channels = _coloured(colouring, coil_images)
    images: list[Tensor] = []
    earlier: list[tuple[Tensor, Tensor]] = []
    for whitened in maps.unbind(1):
        sensitivity = _coloured(colouring, whitened)
        for other, dual in earlier:  # colouring bends the right angle between the sets
            sensitivity = sensitivity - other * (dual * sensitivity).sum(1, keepdim=True)
        strength = power(sensitivity)
        dual = sensitivity.conj() * (weights / ((weights * strength).sum(1, keepdim=True) + _TINY))
        earlier.append((sensitivity, dual))
        images.append((dual * channels).sum(1) * strength.sum(1).sqrt())
    return torch.stack(images, dim=1)


def root_sum_of_squares(coil_images: Tensor, maps: Tensor, colouring: Tensor | None) -> Tensor:
    """Of the channels, as float64 `[batch, y, x]`; a far noisier one counts as little as above."""
    if colouring is None:
        return magnitude(coil_images)
    weights = _channel_weights(colouring)[..., None, None]
    strength = power(_coloured(colouring, maps[:, 0]))
    shading = (strength.sum(1) + _TINY) / ((weights * strength).sum(1) + _TINY)
    return magnitude(weights.sqrt() * _coloured(colouring, coil_images)) * shading.sqrt()


def _channel_weights(colouring: Tensor) -> Tensor:
    variances = power(colouring).sum(-1)
    typical = variances.median(-1, keepdim=True).values
    return (_TOLERATED_VARIANCE * typical / (variances + _TINY)).clamp(1e-3, 1) ** 2


def _coloured(colouring: Tensor, coil_images: Tensor) -> Tensor:
    return (colouring @ coil_images.flatten(2)).view(coil_images.shape)
