"""Combines coil images that were whitened for the solver as a scanner would, without whitening."""

import torch
from torch import Tensor

from gadgets.mri.algebra import magnitude, power

# A mode of the noise counts in full up to this multiple of the median mode's variance.
_TOLERATED_VARIANCE = 8.0
_TINY = 1e-30


def combine_coils(coil_images: Tensor, maps: Tensor, colouring: Tensor) -> Tensor:
    """Images `[batch, set, y, x]` with the shading of the channels' root sum of squares.

    Args:
        coil_images: whitened, `[batch, coil, y, x]`.
        maps: theirs, `[batch, set, coil, y, x]`.
        colouring: undoes the whitening, `[batch, coil, coil]`.
    """
    colouring, weights = _by_noise(colouring)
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
    """Of the channels, as float64 `[batch, y, x]`; far noisier ones count as little as above."""
    if colouring is None:
        return magnitude(coil_images)
    colouring, weights = _by_noise(colouring)
    strength = power(_coloured(colouring, maps[:, 0]))
    shading = (strength.sum(1) + _TINY) / ((weights * strength).sum(1) + _TINY)
    return magnitude(weights.sqrt() * _coloured(colouring, coil_images)) * shading.sqrt()


def _by_noise(colouring: Tensor) -> tuple[Tensor, Tensor]:
    """`colouring` into the modes of the noise, and each mode's weight `[batch, mode, 1, 1]`.

    One loud channel is one mode, also after compression has spread it over the virtual coils. The
    change of basis is unitary, so with equal weights it changes no image.
    """
    variances, modes = torch.linalg.eigh(colouring @ colouring.mH)
    typical = variances.quantile(0.5, dim=-1, keepdim=True)
    weights = (_TOLERATED_VARIANCE * typical / variances.clamp_min(_TINY)).clamp(1e-3, 1) ** 2
    return modes.mH @ colouring, weights[..., None, None]


def _coloured(colouring: Tensor, coil_images: Tensor) -> Tensor:
    return (colouring @ coil_images.flatten(2)).view(coil_images.shape)
