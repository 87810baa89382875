"""Centred unitary Fourier transforms: DC and the image centre are at index `n // 2`."""

from collections.abc import Sequence

import torch
from torch import Tensor

PLANE = (-2, -1)


def to_kspace(image: Tensor, axes: Sequence[int] = PLANE) -> Tensor:
    """The k-space of `image` along `axes`."""
    shifted = torch.fft.ifftshift(image, dim=axes)
    return torch.fft.fftshift(torch.fft.fftn(shifted, dim=axes, norm="ortho"), dim=axes)


def to_image(kspace: Tensor, axes: Sequence[int] = PLANE) -> Tensor:
    """The inverse of `to_kspace`."""
    shifted = torch.fft.ifftshift(kspace, dim=axes)
    return torch.fft.fftshift(torch.fft.ifftn(shifted, dim=axes, norm="ortho"), dim=axes)


def resize_centred(array: Tensor, shape: Sequence[int]) -> Tensor:
    """Crop or zero-pad the last `len(shape)` axes, keeping index `n // 2` in the centre."""
    padding: list[int] = []
    for new, old in zip(reversed(shape), reversed(array.shape), strict=False):
        before = new // 2 - old // 2
        padding += [before, new - old - before]
    return torch.nn.functional.pad(array, padding) if any(padding) else array
