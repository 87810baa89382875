"""The two halves of a Cartesian encoding: through the maps and along x, and then along y."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from gadgets.kernels.fourier import Plan
from gadgets.kernels.lattice import lattice
from gadgets.kernels.library import call, library, plain, rounded_up


class PackedMaps:
    """Complex64 `maps` `[batch, set, coil, y, x]` with rows in lanes, for encoders to share."""

    def __init__(self, maps: Tensor) -> None:
        batch, sets, coils, rows, width = self.shape = maps.shape
        lanes = library().lanes
        count = batch * rounded_up(rows, lanes) // lanes * coils * sets
        self.lines = maps.new_empty(count, width, lanes)
        self.spans = maps.new_empty(count, 2, dtype=torch.int64)
        call("pack_maps", plain(maps), self.lines, self.spans, *maps.shape)


class ColumnEncoder:
    """Between images `[batch, set, y, x]` and some columns of their coils' transforms along x.

    Args:
        columns: int64, in the order of torch's FFT. Samples are `[batch, coil, column, y]`.
        plan: as long as x or longer, which pads the rows with zeros.
    """

    def __init__(self, maps: PackedMaps, columns: Tensor, plan: Plan) -> None:
        (batch, sets, coils, rows, width), size = maps.shape, len(plan.roots)
        _must_fit(width, size)
        self._images, self._samples = (batch, sets, rows, width), (batch, coils, len(columns), rows)
        places = plan.frequencies.argsort()[columns]
        weights = torch.zeros(size, dtype=torch.float32).index_fill_(0, places, 1 / size)
        transform = (size, plan.radices, plan.roots, len(places), places, weights)
        self._fixed = (maps.lines, maps.spans, *maps.shape, *transform)
        self._scratch = (4 * sets + 1) * size * 2 * library().lanes
        self._through = (maps.lines, batch, coils, rows, width)
        may_fold = sets == 1 and size == width
        self.lattice = lattice(size, tuple(columns.tolist())) if may_fold else None

    def forward(self, image: Tensor) -> Tensor:
        samples = image.new_empty(self._samples)
        self._run(plain(image, self._images), samples, None, None)
        return samples

    def adjoint(self, samples: Tensor) -> Tensor:
        result = samples.new_empty(self._images)
        self._run(None, plain(samples, self._samples), result, None)
        return result

    def normal(self, image: Tensor) -> Tensor:
        return self._there_and_back(image, None)

    def solve(self, gradient: Tensor, goals: Tensor) -> Tensor:
        """(`normal` + ρ)⁻¹ `gradient`, row by row. `goals` `[batch, 4]` is as in `search.hpp`."""
        return self._there_and_back(gradient, plain(goals.float(), (self._images[0], 4)))

    def _there_and_back(self, image: Tensor, goals: Tensor | None) -> Tensor:
        image, result = plain(image, self._images), image.new_empty(self._images)
        if self.lattice:
            given = (image, result, goals, *self._through, *self.lattice.arguments)
            call("lattice_normal", *given, scratch=self.lattice.scratch * 2 * library().lanes)
        else:
            self._run(image, None, result, goals)
        return result

    def _run(self, *arrays: Tensor | None) -> None:
        call("encode", *arrays, *self._fixed, scratch=self._scratch)


class RowFilter:
    """Real `weights` `[row, frequency]` on the unitary transform of `[..., row, width]`.

    Frequencies are in the plan's order, in the weights and in the data. Rows shorter than the plan
    are padded with zeros, and cut again.
    """

    def __init__(self, weights: Tensor, plan: Plan) -> None:
        lanes = library().lanes
        self._rows, self._plan = len(weights), plan
        weights = plain(weights.float(), (self._rows, len(plan.roots)))
        padded = pad(weights, (0, 0, 0, -len(weights) % lanes))
        self._weights = plain(padded.unflatten(0, (-1, lanes)).mT)

    def apply(self, data: Tensor, forward: bool, inverse: bool) -> Tensor:
        """The weights, after the `forward` transform and before the `inverse` one if asked.

        It overwrites `data`, and leaves the rows that have no weights as they are.
        """
        data, (*planes, height, width), size = plain(data), data.shape, len(self._plan.roots)
        _must_fit(width, size)
        _must_fit(self._rows, height)
        shape = (math.prod(planes), height, self._rows, width, size)
        steps = (self._plan.radices, self._plan.roots, self._weights, forward, inverse)
        call("filter_rows", data, *shape, *steps, scratch=2 * size * library().lanes)
        return data


def _must_fit(size: int, room: int) -> None:
    if size > room:
        raise ValueError(f"an axis of {size} does not fit into {room}")
