"""The encoding operator of samples off the grid."""

from functools import reduce

import torch
from torch import Tensor

from gadgets.mri.curved.toeplitz import Toeplitz
from gadgets.mri.curved.transform import Nufft


class CurvedEncoding:
    """Sensitivities, a non-uniform Fourier transform, and the root of each sample's weight.

    Samples are `[batch, coil, 1, point]`. `normal` is all that iterations need, and stays on the
    maps' device; `forward` and `adjoint` visit the host.

    Args:
        maps: complex64 `[batch, set, coil, y, x]`, with a spectral norm of at most 1 a pixel.
        convolution: the normal operator of `transform` under `weights` `[point]`.
        lipschitz: its largest eigenvalue, which such maps cannot raise.
        real: the image is known to be real, so the adjoint keeps the real part.
    """

    def __init__(
        self,
        maps: Tensor,
        transform: Nufft,
        weights: Tensor,
        convolution: Toeplitz,
        lipschitz: float,
        real: bool = False,
    ) -> None:
        self.maps, self.lipschitz, self.real = maps, lipschitz, real
        self._transform, self._convolution = transform, convolution
        self._roots = weights.sqrt().to(maps.device)
        # On the CPU, more than one padded coil image at a time falls out of the cache.
        step = 1 if maps.device.type == "cpu" else maps.shape[2]
        self._groups = [slice(first, first + step) for first in range(0, maps.shape[2], step)]

    def forward(self, image: Tensor) -> Tensor:
        parts = [self._transform.forward(self._spread(image, coils)) for coils in self._groups]
        return (torch.cat(parts, dim=1) * self._roots)[:, :, None]

    def adjoint(self, samples: Tensor) -> Tensor:
        weighted = samples[:, :, 0] * self._roots
        parts = (
            self._combine(self._transform.adjoint(weighted[:, coils]), coils)
            for coils in self._groups
        )
        return self._finish(reduce(Tensor.add_, parts))

    def normal(self, image: Tensor) -> Tensor:
        parts = (
            self._combine(self._convolution(self._spread(image, coils)), coils)
            for coils in self._groups
        )
        return self._finish(reduce(Tensor.add_, parts))

    def _spread(self, image: Tensor, coils: slice) -> Tensor:
        sets = range(image.shape[1])
        return reduce(Tensor.add_, (self.maps[:, n, coils] * image[:, n, None] for n in sets))

    def _combine(self, coil_images: Tensor, coils: slice) -> Tensor:
        products = self.maps[:, :, coils].conj() * coil_images[:, None]
        return products[:, :, 0] if products.shape[2] == 1 else products.sum(2)

    def _finish(self, image: Tensor) -> Tensor:
        return image.real.to(image.dtype) if self.real else image
