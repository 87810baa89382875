"""The transform under which a series is sparse."""

import math

import torch
from torch import Tensor

from gadgets.mri.wavelets import Wavelet


class SeriesWavelet(Wavelet):
    """Haar along time, down to the mean of all `frames`, and then the wavelet of each plane.

    What stands still has coefficients only in the mean, so it is paid for once. The transform is
    orthogonal, which keeps the prior module's proximal map exact.
    """

    def __init__(
        self, shape: tuple[int, int], device: torch.device, name: str, frames: int
    ) -> None:
        super().__init__(shape, device, name)
        self._time = _haar(frames).to(device)

    def analyse(self, image: Tensor) -> Tensor:
        return super().analyse(_mixed(self._time, image))

    def synthesise(self, coefficients: Tensor) -> Tensor:
        return _mixed(self._time.T, super().synthesise(coefficients))


def _haar(size: int) -> Tensor:
    """An orthogonal `[coefficient, frame]` for any size: the mean, then differences of halves."""
    rows = [torch.full((size,), 1 / math.sqrt(size), dtype=torch.float64)]
    spans = [(0, size)]
    for first, stop in spans:
        if stop - first > 1:
            middle = (first + stop) // 2
            row = torch.zeros(size, dtype=torch.float64)
            row[first:middle], row[middle:stop] = 1 / (middle - first), -1 / (stop - middle)
            rows.append(row / row.norm())
            spans += [(first, middle), (middle, stop)]
    return torch.stack(rows)


def _mixed(matrix: Tensor, series: Tensor) -> Tensor:
    parts = torch.view_as_real(series.contiguous())
    mixed = matrix.to(parts.dtype) @ parts.view(len(matrix), -1)
    return torch.view_as_complex(mixed.view(parts.shape))
