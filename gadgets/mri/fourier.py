"""Centred unitary Fourier transforms: DC and the image centre are at index `n // 2`."""

from collections.abc import Sequence

import torch
from torch import Tensor

from gadgets.kernels.fourier import centred_transform
from gadgets.kernels.library import suits

PLANE = (-2, -1)


def to_kspace(image: Tensor, axes: Sequence[int] = PLANE) -> Tensor:
    """The k-space of `image` along `axes`."""
    return _centred(image, axes, inverse=False)


def to_image(kspace: Tensor, axes: Sequence[int] = PLANE) -> Tensor:
    """The inverse of `to_kspace`."""
    return _centred(kspace, axes, inverse=True)


def _centred(data: Tensor, axes: Sequence[int], inverse: bool) -> Tensor:
    if suits(data) and (result := centred_transform(data, axes, inverse)) is not None:
        return result
    transform = torch.fft.ifftn if inverse else torch.fft.fftn
    shifted = torch.fft.ifftshift(data, dim=axes)
    return torch.fft.fftshift(transform(shifted, dim=axes, norm="ortho"), dim=axes)


def resize_centred(array: Tensor, shape: Sequence[int]) -> Tensor:
    """Crop or zero-pad the last `len(shape)` axes, keeping index `n // 2` in the centre."""
    padding: list[int] = []
    for new, old in zip(reversed(shape), reversed(array.shape), strict=False):
        before = new // 2 - old // 2
        padding += [before, new - old - before]
    return torch.nn.functional.pad(array, padding) if any(padding) else array


def gaussian_window(kspace: Tensor, bandwidth: float) -> Tensor:
    """A low-pass filter `[y, x]` for centred `kspace`; `bandwidth` is its σ in cycles a pixel."""
    down, across = (frequencies(size, kspace.device) for size in kspace.shape[-2:])
    return torch.exp(-(down[:, None] ** 2 + across**2) / (2 * bandwidth**2))


def blur(images: Tensor, bandwidth: float) -> Tensor:
    """`images` `[..., y, x]` through `gaussian_window`, as complex numbers."""
    return to_image(to_kspace(images) * gaussian_window(images, bandwidth))


def frequencies(size: int, device: torch.device) -> Tensor:
    """Each index's distance from the centre as a share of `size`: from -0.5 up to 0.5."""
    return (torch.arange(size, device=device) - size // 2) / size
