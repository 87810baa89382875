"""How much each sample counts, where some parts of k-space are measured more often than others."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from gadgets.mri.curved.sizes import fast_size
from gadgets.mri.curved.transform import Nufft

_ROUNDS = 4


def density_weights(points: Tensor, grid: Sequence[int]) -> Tensor:
    """The share of a Cartesian sample that each of `points` `[point, 2]` stands for, `[point]`.

    This is Pipe and Menon's iteration (MRM 1999), with the squared overlap of two samples' waves
    over `grid` as its kernel. A lone sample gets 1, so gaps are not made up for: that would
    amplify noise and streaks, and filling them is the solver's job.
    """
    padded = [fast_size(2 * side) for side in grid]
    transform = Nufft(points, padded, precision=1e-3)
    down, across = (
        (1 - (torch.arange(size) - size // 2).abs() / side).clamp_min(0)
        for size, side in zip(padded, grid, strict=True)
    )
    window = down[:, None] * across * (math.prod(padded) / math.prod(grid))
    weights = torch.ones(len(points))
    for _ in range(_ROUNDS):
        crowding = transform.forward(window * transform.adjoint(weights)).real
        weights = weights / torch.maximum(crowding, weights)
    return weights
