"""The networks' convolution, with the steps that follow it, so that a kernel can fuse them."""

import torch
from torch import Tensor, nn
from torch.nn.functional import leaky_relu, pixel_shuffle

from gadgets.kernels.convolution import FrozenConvolution
from gadgets.kernels.library import suits


class Convolution(nn.Conv2d):
    """Without bias. A `size` of 2 halves the image, and a pixel shuffle by `up` enlarges it."""

    def __init__(self, inputs: int, outputs: int, size: int = 3, up: int = 1) -> None:
        stride = 2 if size == 2 else 1
        super().__init__(inputs, up**2 * outputs, size, stride, (size - 1) // 2, bias=False)
        self._up = up
        self._frozen: FrozenConvolution | None = None

    def freeze(self) -> None:
        """Prepare the kernel, if this device has one. The weights must not change after."""
        if suits(self.weight, dtype=torch.float32):
            self._frozen = FrozenConvolution(self.weight, self._up)

    def forward(self, features: Tensor, skip: Tensor | None = None, slope: float = 1.0) -> Tensor:
        """`[batch, channel, y, x]` convolved, through a leaky ReLU of `slope`, plus `skip`."""
        given = (features,) if skip is None else (features, skip)
        if self._frozen and suits(*given, dtype=torch.float32):
            return self._frozen(features, skip, slope)
        result = super().forward(features)
        if self._up > 1:
            result = pixel_shuffle(result, self._up)
        if slope != 1:
            result = leaky_relu(result, slope, inplace=True)
        return result if skip is None else result + skip
