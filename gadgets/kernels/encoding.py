"""The two halves of a Cartesian encoding: through the maps and along x, and then along y."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from gadgets.kernels.fourier import Plan
from gadgets.kernels.library import call, library, plain, rounded_up


class ColumnEncoder:
    """Between images `[batch, set, y, x]` and some columns of their coils' transforms along x.

    Args:
        maps: complex64 `[batch, set, coil, y, x]`.
        columns: int64, in the order of torch's FFT. Samples are `[batch, coil, column, y]`.
    """

    def __init__(self, maps: Tensor, columns: Tensor, plan: Plan) -> None:
        batch, sets, coils, rows, size = maps.shape
        self._images, self._samples = (batch, sets, rows, size), (batch, coils, len(columns), rows)
        packed = maps.new_empty(batch, rounded_up(rows, library().lanes), coils, sets, size)
        call("pack_maps", plain(maps), packed, *maps.shape)
        places = plan.frequencies.argsort()[columns]
        mask = torch.zeros(size, dtype=torch.float32).index_fill_(0, places, 1)
        self._fixed = (packed, *maps.shape, plan.radices, plan.roots, len(places), places, mask)
        self._scratch = (2 * sets + 1) * size * 2 * library().lanes

    def forward(self, image: Tensor) -> Tensor:
        samples = image.new_empty(self._samples)
        self._run(plain(image, self._images), samples, None)
        return samples

    def adjoint(self, samples: Tensor) -> Tensor:
        result = samples.new_empty(self._images)
        self._run(None, plain(samples, self._samples), result)
        return result

    def normal(self, image: Tensor) -> Tensor:
        result = image.new_empty(self._images)
        self._run(plain(image, self._images), None, result)
        return result

    def _run(self, *arrays: Tensor | None) -> None:
        call("encode", *arrays, *self._fixed, scratch=self._scratch)


class RowFilter:
    """Real `weights` `[row, frequency]` on the unitary transform of `[..., row, length]`.

    Frequencies are in the plan's order, in the weights and in the data.
    """

    def __init__(self, weights: Tensor, plan: Plan) -> None:
        lanes = library().lanes
        self._shape, self._plan = tuple(weights.shape), plan
        padded = pad(weights.float(), (0, 0, 0, -len(weights) % lanes))
        self._weights = plain(padded.unflatten(0, (-1, lanes)).mT)

    def __call__(self, data: Tensor, forward: bool, inverse: bool) -> Tensor:
        """The weights, after the `forward` transform and before the `inverse` one if asked."""
        data = plain(data, (*data.shape[:-2], *self._shape))
        result, planes = torch.empty_like(data), data.shape[:-2].numel()
        transform = (self._plan.radices, self._plan.roots, self._weights, forward, inverse)
        scratch = 2 * self._shape[1] * library().lanes
        call("filter_rows", data, result, planes, *self._shape, *transform, scratch=scratch)
        return result
