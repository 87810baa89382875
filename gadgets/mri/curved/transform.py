"""The Fourier transform at points off the grid."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

_PRECISION = 1e-5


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
