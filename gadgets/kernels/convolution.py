"""Convolutions with frozen weights, on features `[batch, channel, y, x]` with channels last."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from gadgets.kernels.library import call, library, plain, rounded_up

# As in `source/convolution.cpp`: the tiles or patches that are multiplied at once.
_GROUP = 12
# A filter's three taps at Winograd's points 0, ±1, ±2 and ∞, times 24.
_TAPS_TO_POINTS = ((6, 0, 0), (-4, -4, -4), (-4, 4, -4), (1, 2, 4), (1, -2, 4), (0, 0, 24))


class FrozenConvolution:
    """A convolution without bias, whose `weight` is `[output, input, size, size]`.

    A size of 3 has zero padding. Any other size is also the stride, and may be followed by a pixel
    shuffle by `up`.
    """

    def __init__(self, weight: Tensor, up: int = 1) -> None:
        self._inputs, size = weight.shape[1:3]
        self._outputs, self._up = len(weight) // up**2, up
        self._tiled, self._down = size == 3, 1 if size == 3 else size
        lanes = library().lanes
        width = rounded_up(len(weight), 2 * lanes)
        if self._tiled:
            points = torch.tensor(_TAPS_TO_POINTS, dtype=torch.float64) / 24
            matrices = (points @ weight.double() @ points.T).flatten(2).permute(2, 1, 0)
            self._scratch = 36 * (_GROUP * (rounded_up(self._inputs, lanes) + width) + 2 * lanes)
        else:
            by_pixel = weight.unflatten(0, (-1, up**2)).permute(3, 4, 2, 1, 0)
            matrices = by_pixel.reshape(1, -1, len(weight))
            self._scratch = _GROUP * (matrices.shape[1] + width)
        panels = pad(matrices.float(), (0, width - len(weight))).unflatten(2, (-1, 2 * lanes))
        self._weights = plain(panels.transpose(1, 2))

    def __call__(self, features: Tensor, skip: Tensor | None, slope: float) -> Tensor:
        """The convolution through a leaky ReLU of `slope`, plus `skip`."""
        batch, down, up = len(features), self._down, self._up
        rows, columns = (size // down for size in features.shape[2:])
        taken = (batch, down * rows, down * columns, self._inputs)
        made = (batch, up * rows, up * columns, self._outputs)
        result = features.new_empty(made)
        call(
            "convolve_tiles" if self._tiled else "convolve_patches",
            plain(features.permute(0, 2, 3, 1), taken),
            self._weights,
            None if skip is None else plain(skip.permute(0, 2, 3, 1), made),
            result,
            float(slope),
            *(batch, rows, columns, self._inputs, self._outputs),
            *(() if self._tiled else (down, up)),
            scratch=self._scratch,
        )
        return result.permute(0, 3, 1, 2)
