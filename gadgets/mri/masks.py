"""Sampling patterns: centred bool `[y, x]` masks. `ratio` is the share of k-space sampled."""

import math

import torch
from torch import Tensor

from gadgets.errors import InputError

Shape = tuple[int, int]


def regular_mask(shape: Shape, acceleration: int, calibration: int = 0) -> Tensor:
    """Every `acceleration`-th row, the centre among them, plus `calibration` central rows."""
    rows = (_offsets(shape[0]) % acceleration == 0) | _central(shape[0], calibration)
    return rows[:, None].expand(shape).clone()


def cartesian_mask(shape: Shape, ratio: float, seed: int = 0, calibration: int = 0) -> Tensor:
    """Whole rows: a central block of at least a third of them, and the rest at random."""
    count = _count(shape[0], ratio)
    density = 0.5 + torch.exp(-((_offsets(shape[0]) / (0.15 * shape[0])) ** 2))
    rows = _draw(density, _central(shape[0], max(calibration, count // 3, 1)), count, seed)
    return rows[:, None].expand(shape).clone()


def gaussian_mask(
    shape: Shape, ratio: float, seed: int = 0, calibration: int = 0, floor: float = 0.04
) -> Tensor:
    """Random points whose density is a sum of Gaussians over a uniform `floor`."""
    radius = torch.hypot(_offsets(shape[0])[:, None] / shape[0], _offsets(shape[1]) / shape[1])
    density = floor + 0.2 * torch.exp(-((radius / 0.2) ** 2))
    density += 0.8 * torch.exp(-((radius / 0.05) ** 2))
    fixed = _central_square(shape, calibration) | (radius <= 0.07 * math.sqrt(max(ratio, 0)))
    return _draw(density, fixed, _count(math.prod(shape), ratio), seed)


def radial_mask(shape: Shape, ratio: float, seed: int = 0, calibration: int = 0) -> Tensor:
    """The fewest evenly spread spokes on the grid that reach `ratio`; `seed` turns them."""
    count = _count(math.prod(shape), ratio)
    centre = _central_square(shape, calibration)
    turn = seed * (math.sqrt(5) - 1) / 2 % 1
    fewest, most = 1, 8 * max(shape)
    while fewest < most:
        spokes = (fewest + most) // 2
        if (_spokes(shape, spokes, turn) | centre).sum() >= count:
            most = spokes
        else:
            fewest = spokes + 1
    return _spokes(shape, fewest, turn) | centre


def _spokes(shape: Shape, spokes: int, turn: float) -> Tensor:
    angles = (torch.arange(spokes)[:, None] + turn) * math.pi / spokes
    # Stretched to the square's edge, so that a spoke takes one sample a row or column.
    reach = torch.maximum(angles.sin().abs(), angles.cos().abs())
    along = _offsets(max(shape) + 1) / max(shape) / reach
    rows = (along * angles.sin() * shape[0]).round().long() + shape[0] // 2
    columns = (along * angles.cos() * shape[1]).round().long() + shape[1] // 2
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    mask = torch.zeros(shape, dtype=torch.bool)
    mask[rows[inside], columns[inside]] = True
    return mask


def _count(total: int, ratio: float) -> int:
    if not 0 < ratio <= 1:
        raise InputError(f"a sampling ratio of {ratio:g} is impossible; give one above 0, up to 1")
    return max(1, round(total * ratio))


def _offsets(size: int) -> Tensor:
    return torch.arange(size) - size // 2


def _central(size: int, width: int) -> Tensor:
    offsets = _offsets(size) + width // 2
    return (offsets >= 0) & (offsets < width)


def _central_square(shape: Shape, width: int) -> Tensor:
    return _central(shape[0], width)[:, None] & _central(shape[1], width)


def _draw(density: Tensor, fixed: Tensor, count: int, seed: int) -> Tensor:
    """`fixed`, filled up to `count` entries with chances that follow `density`."""
    chance = torch.rand(density.shape, generator=torch.Generator().manual_seed(seed)) / density
    chosen = chance.masked_fill(fixed, -1).flatten().topk(count, largest=False).indices
    return fixed.flatten().index_fill(0, chosen, True).view(fixed.shape)
