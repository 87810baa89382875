"""The Fourier transform at points off the grid, and its normal operator as a convolution."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gadgets.mri.curved.sizes import fast_size

_PRECISION = 1e-5
_POWER_STEPS = 15
# Power iteration approaches the largest eigenvalue from below.
_MARGIN = 1.05


class Nufft:
    """From images `[..., y, x]` on `grid` to samples `[..., point]`, and the adjoint.

    On the grid's own points it is the centred unitary FFT. It computes on the host with one
    thread, so that its rounding does not depend on the machine's load. One thread at a time may
    use it.

    Args:
        points: `[point, 2]`, as (kx, ky) in cycles a pixel.
    """

    def __init__(self, points: Tensor, grid: Sequence[int], precision: float = _PRECISION) -> None:
        import finufft  # Cartesian scans need not wait for it.

        self.grid, self._count = (grid[0], grid[1]), len(points)
        # In double precision, since in single the phase across a large grid is too coarse.
        self._plan = finufft.Plan(2, self.grid, eps=precision, nthreads=1)
        across, down = (2 * math.pi * points.double().cpu().T).contiguous().numpy()
        self._plan.setpts(down, across)
        self._gain = 1 / math.sqrt(math.prod(self.grid))

    def forward(self, images: Tensor) -> Tensor:
        given = _on_host(images).reshape(-1, *self.grid)
        samples = np.empty((len(given), self._count), np.complex64)
        for image, target in zip(given, samples, strict=True):
            target[:] = self._plan.execute(image.astype(complex))
        return self._result(samples, images.device).view(*images.shape[:-2], self._count)

    def adjoint(self, samples: Tensor) -> Tensor:
        given = _on_host(samples).reshape(-1, self._count)
        images = np.empty((len(given), *self.grid), np.complex64)
        for values, target in zip(given, images, strict=True):
            target[:] = self._plan.execute_adjoint(values.astype(complex))
        return self._result(images, samples.device).view(*samples.shape[:-1], *self.grid)

    def _result(self, array: np.ndarray, device: torch.device) -> Tensor:
        return torch.from_numpy(array).mul_(self._gain).to(device)


def _on_host(values: Tensor) -> np.ndarray:
    return values.to("cpu", torch.complex64).resolve_conj().contiguous().numpy()


class Toeplitz:
    """Fᴴ W F of a `Nufft` F and weights W `[point]`: a convolution, done by torch's FFT alone.

    It takes an FFT of twice the size. The even and odd frequencies along each axis are those of
    the image itself under four phase ramps, and such small transforms stay in the cache.
    """

    def __init__(
        self, points: Tensor, weights: Tensor, grid: Sequence[int], device: torch.device
    ) -> None:
        self.grid = (grid[0], grid[1])
        rows, columns = self._size = fast_size(grid[0]), fast_size(grid[1])
        spread = Nufft(points, (2 * rows, 2 * columns)).adjoint(weights.cpu())
        # The real part makes the operator exactly Hermitian.
        spectrum = torch.fft.fft2(torch.fft.ifftshift(spread), norm="ortho").real / math.prod(grid)
        spectrum = spectrum.view(rows, 2, columns, 2).permute(1, 3, 0, 2).flatten(0, 1)
        self._spectra = spectrum.to(device, torch.complex64).contiguous()
        down, across = (torch.arange(n) / size for n, size in zip(grid, self._size, strict=True))
        turns = torch.stack(torch.broadcast_tensors(across, down[:, None], down[:, None] + across))
        self._ramps = torch.exp(-1j * math.pi * turns).to(device)
        self._returns = self._ramps.conj_physical()

    def __call__(self, images: Tensor) -> Tensor:
        """`images` `[..., y, x]` convolved."""
        total = self._filter(images, self._spectra[0])
        for spectrum, ramp, back in zip(self._spectra[1:], self._ramps, self._returns, strict=True):
            total.addcmul_(self._filter(images * ramp, spectrum), back)
        return total

    def _filter(self, images: Tensor, spectrum: Tensor) -> Tensor:
        product = torch.fft.fft2(images, s=self._size).mul_(spectrum)
        return torch.fft.ifft2(product, norm="forward")[..., : self.grid[0], : self.grid[1]]

    def norm(self) -> float:
        """A little more than the largest eigenvalue."""
        random = torch.Generator().manual_seed(0)
        vector = torch.randn(self.grid, dtype=torch.complex64, generator=random)
        vector = vector.to(self._spectra.device)
        for _ in range(_POWER_STEPS):
            vector = self(vector / torch.linalg.vector_norm(vector))
        return _MARGIN * float(torch.linalg.vector_norm(vector))
