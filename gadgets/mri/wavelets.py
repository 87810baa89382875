"""An orthogonal wavelet transform for images of any size."""

import math
from functools import lru_cache

import numpy as np
import pywt
import torch
from torch import Tensor

from gadgets.kernels.library import suits
from gadgets.kernels.sparsity import haar


@lru_cache(maxsize=64)
def _analysis_matrix(name: str, size: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """One periodic level along one axis, `[sample, coefficient]`, approximations first.

    The last sample of an odd axis has no partner. It joins the approximations unchanged, which
    keeps the transform orthogonal where padding would not.
    """
    paired = size - size % 2
    identity = np.eye(size)
    if paired:
        low, high = pywt.dwt(identity[:, :paired], name, mode="periodization")
        identity = np.hstack([low, identity[:, paired:], high])
    with torch.inference_mode(False):  # the cached matrix may later take part in training
        return torch.from_numpy(identity).to(device, dtype)


class Wavelet:
    """The 2D transform of complex `[..., y, x]`; coefficients have the image's shape.

    Each level is two small matrix products, which beat strided convolutions at MR sizes.
    """

    def __init__(
        self, shape: tuple[int, int], device: torch.device, name: str = "haar", levels: int = 3
    ) -> None:
        sizes = [[math.ceil(size / 2**level) for size in shape] for level in range(levels)]
        self._is_haar, self._depth = name == "haar", levels
        self._levels = {
            dtype: [
                [_analysis_matrix(name, size, device, dtype) for size in pair] for pair in sizes
            ]
            for dtype in (torch.float32, torch.float64)
        }

    def analyse(self, image: Tensor) -> Tensor:
        if self._is_haar and suits(image):
            return haar(image, self._depth, inverse=False)
        planes = torch.stack([image.real, image.imag])
        for down, across in self._levels[planes.dtype]:
            corner = planes[..., : len(down), : len(across)]
            corner.copy_(down.T @ corner @ across)
        return torch.complex(planes[0], planes[1])

    def synthesise(self, coefficients: Tensor) -> Tensor:
        if self._is_haar and suits(coefficients):
            return haar(coefficients, self._depth, inverse=True)
        planes = torch.stack([coefficients.real, coefficients.imag])
        for down, across in reversed(self._levels[planes.dtype]):
            corner = planes[..., : len(down), : len(across)]
            corner.copy_(down @ corner @ across.T)
        return torch.complex(planes[0], planes[1])
