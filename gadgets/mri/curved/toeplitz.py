"""The normal operator of the transform off the grid, as a convolution."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from gadgets.kernels.encoding import ColumnEncoder, PackedMaps, RowFilter
from gadgets.kernels.fourier import plan
from gadgets.kernels.library import suits
from gadgets.lazy import cached_property
from gadgets.mri.curved.sizes import fast_size
from gadgets.mri.curved.transform import Nufft

_POWER_STEPS = 15
# Power iteration approaches the largest eigenvalue from below.
_MARGIN = 1.05


class Toeplitz:
    """Fᴴ W F of a `Nufft` F and weights W `[point]`: a filter on an FFT of twice the size."""

    def __init__(
        self, points: Tensor, weights: Tensor, grid: Sequence[int], device: torch.device
    ) -> None:
        self.grid, self._device = (grid[0], grid[1]), device
        spread = Nufft(points, [2 * fast_size(size) for size in grid]).adjoint(weights.cpu())
        # The real part makes the operator exactly Hermitian.
        spectrum = torch.fft.fft2(torch.fft.ifftshift(spread), norm="ortho").real
        self._spectrum = spectrum / math.prod(grid)

    @cached_property
    def _padded(self) -> "_Padded":
        return _Padded(self._spectrum)

    @cached_property
    def _ramped(self) -> "_Ramped":
        return _Ramped(self._spectrum, self.grid, self._device)

    def __call__(self, images: Tensor) -> Tensor:
        """`images` `[..., y, x]` convolved."""
        return self._padded(images) if suits(images) else self._ramped(images)

    def norm(self) -> float:
        """A little more than the largest eigenvalue."""
        random = torch.Generator().manual_seed(0)
        vector = torch.randn(self.grid, dtype=torch.complex64, generator=random).to(self._device)
        for _ in range(_POWER_STEPS):
            vector = self(vector / torch.linalg.vector_norm(vector))
        return _MARGIN * float(torch.linalg.vector_norm(vector))


class _Ramped:
    """The filter `spectrum`, by torch's FFT alone.

    The even and odd frequencies along each axis are those of the image itself under four phase
    ramps, and such small transforms stay in the cache.
    """

    def __init__(self, spectrum: Tensor, grid: tuple[int, int], device: torch.device) -> None:
        self._grid = grid
        rows, columns = self._size = len(spectrum) // 2, spectrum.shape[1] // 2
        spectrum = spectrum.view(rows, 2, columns, 2).permute(1, 3, 0, 2).flatten(0, 1)
        self._spectra = spectrum.to(device, torch.complex64).contiguous()
        down, across = (torch.arange(n) / size for n, size in zip(grid, self._size, strict=True))
        turns = torch.stack(torch.broadcast_tensors(across, down[:, None], down[:, None] + across))
        self._ramps = torch.exp(-1j * math.pi * turns).to(device)
        self._returns = self._ramps.conj_physical()

    def __call__(self, images: Tensor) -> Tensor:
        total = self._filter(images, self._spectra[0])
        for spectrum, ramp, back in zip(self._spectra[1:], self._ramps, self._returns, strict=True):
            total.addcmul_(self._filter(images * ramp, spectrum), back)
        return total

    def _filter(self, images: Tensor, spectrum: Tensor) -> Tensor:
        product = torch.fft.fft2(images, s=self._size).mul_(spectrum)
        return torch.fft.ifft2(product, norm="forward")[..., : self._grid[0], : self._grid[1]]


class _Padded:
    """The same on the compiled kernels, which never store the zeros of the padding."""

    def __init__(self, spectrum: Tensor) -> None:
        down, across = map(plan, spectrum.shape)
        assert down and across  # A fast size has no large factor.
        weights = spectrum[down.frequencies][:, across.frequencies].T * spectrum.numel()
        self._across, self._filter = across, RowFilter(weights, down)
        self._encoders: dict[torch.Size, ColumnEncoder] = {}

    def __call__(self, images: Tensor) -> Tensor:
        planes = images.reshape(-1, 1, *images.shape[-2:])
        if planes.shape not in self._encoders:
            ones = PackedMaps(torch.ones_like(planes[:, None]))
            self._encoders[planes.shape] = ColumnEncoder(
                ones, self._across.frequencies, self._across
            )
        encoder = self._encoders[planes.shape]
        filtered = self._filter.apply(encoder.forward(planes), True, True)
        return encoder.adjoint(filtered).view(images.shape)
