"""The encoding operator: from an image to the samples that the scanner measured."""

from collections.abc import Iterable
from functools import reduce
from typing import Protocol

import torch
from torch import Tensor

from gadgets.mri.fourier import PLANE, to_image

# On the CPU, larger intermediate arrays fall out of the cache and leave holes in the heap.
_GROUP_BYTES = 4 << 20


class Encoding(Protocol):
    """A linear map from complex images `[batch, set, y, x]` to samples `[batch, ...]`."""

    #: An upper bound of the largest eigenvalue of `normal`.
    lipschitz: float

    def forward(self, image: Tensor) -> Tensor: ...
    def adjoint(self, samples: Tensor) -> Tensor: ...
    def normal(self, image: Tensor) -> Tensor: ...


class CartesianEncoding:
    """Sensitivities, a unitary Fourier transform and a mask.

    Samples are kept in the FFT's own order. Masking commutes with shifting the image, so the
    centring is applied once, to the mask and the data, and never inside an iteration.

    Args:
        maps: complex64 `[batch, set, coil, y, x]`, with a spectral norm of at most 1 a pixel.
        mask: bool and centred. `[batch, y, x]`, or `[batch, 1, x]` when whole columns are
            sampled, which needs the transform along x only.
        real: the image is known to be real, so the adjoint keeps the real part.
    """

    lipschitz = 1.0

    def __init__(self, maps: Tensor, mask: Tensor, real: bool = False) -> None:
        self.maps = maps.contiguous()
        self.conjugate_maps = self.maps.conj_physical()
        self.axes = (-1,) if mask.shape[-2] == 1 else PLANE
        self.mask = torch.fft.ifftshift(mask, dim=PLANE)[:, None].to(maps.dtype)
        self.real = real
        #: Whether each row is a complex problem of its own.
        self.rows_apart = len(self.axes) == 1 and not real
        self.coil_groups = _coil_groups(self.maps)

    def samples(self, kspace: Tensor) -> Tensor:
        """Centred k-space `[batch, coil, y, x]`, zero where unmeasured, as `forward` orders it."""
        return self._transform(to_image(kspace)) * self.mask

    def forward(self, image: Tensor) -> Tensor:
        return self._encode(image, slice(None))

    def adjoint(self, samples: Tensor) -> Tensor:
        """The adjoint of `forward`, for samples that are zero where unmeasured."""
        return self._total(self._decode(samples[:, coils], coils) for coils in self.coil_groups)

    def normal(self, image: Tensor) -> Tensor:
        return self._total(
            self._decode(self._encode(image, coils), coils) for coils in self.coil_groups
        )

    def _encode(self, image: Tensor, coils: slice) -> Tensor:
        return self._transform(through_maps(self.maps[:, :, coils], image)).mul_(self.mask)

    def _decode(self, samples: Tensor, coils: slice) -> Tensor:
        coil_images = torch.fft.ifftn(samples, dim=self.axes, norm="ortho")[:, None]
        if self.maps.shape[1] == 1:  # in place, which spares the cache a copy
            return coil_images.mul_(self.conjugate_maps[:, :, coils]).sum(2)
        return (coil_images * self.conjugate_maps[:, :, coils]).sum(2)

    def _total(self, images: Iterable[Tensor]) -> Tensor:
        image = reduce(Tensor.add_, images)
        return image.real.to(image.dtype) if self.real else image

    def _transform(self, coil_images: Tensor) -> Tensor:
        return torch.fft.fftn(coil_images, dim=self.axes, norm="ortho")


def through_maps(maps: Tensor, image: Tensor) -> Tensor:
    """The coil images `[batch, coil, y, x]` of `image` `[batch, set, y, x]`."""
    coil_images = maps[:, 0] * image[:, :1]
    for index in range(1, image.shape[1]):
        coil_images.addcmul_(maps[:, index], image[:, index : index + 1])
    return coil_images


def _coil_groups(maps: Tensor) -> list[slice]:
    """Coils to transform together. The batch's size has no say, so it cannot change an image."""
    coils, height, width = maps.shape[2:]
    if maps.device.type != "cpu":
        return [slice(None)]
    size = max(1, _GROUP_BYTES // (height * width * maps.element_size()))
    return [slice(first, first + size) for first in range(0, coils, size)]
