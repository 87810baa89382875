"""Simulated receive coils and image phase."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from gadgets.mri.algebra import power


def coil_sensitivities(coils: int, shape: Sequence[int], seed: int = 0) -> Tensor:
    """Small loops around the object: complex64 `[coil, *shape]`, root sum of squares 1.

    `shape` is (y, x) or (z, y, x). In 3D the loops alternate between two rings.
    """
    if coils == 1:
        return torch.ones(1, *shape, dtype=torch.complex64)
    generator = torch.Generator().manual_seed(seed)

    def uniform(low: float, high: float, count: int = coils) -> Tensor:
        return low + (high - low) * torch.rand(count, 1, 1, 1, generator=generator)

    z, y, x = _grid((1, *shape)[-3:])
    index = torch.arange(coils).view(-1, 1, 1, 1)
    angle = 2 * math.pi * (index + uniform(-0.2, 0.2) + uniform(0, 1, 1)) / coils
    radius = uniform(1.45, 1.7, 1)
    across, down = x - radius * angle.cos(), y - radius * angle.sin()
    depth = z - (index % 2 - 0.5) * uniform(0.2, 1.0, 1)
    distance = across**2 + down**2 + depth**2
    strength = uniform(0.7, 1.3) * (distance + uniform(0.05, 0.5, 1)) ** -uniform(0.7, 1.5, 1)
    # The field circles each loop, and lags with the distance travelled through tissue.
    phase = torch.atan2(down, across) + uniform(0, 1.5, 1) * distance.sqrt() + uniform(0, 7)
    maps = torch.polar(strength, phase).reshape(coils, *shape)
    return maps * power(maps).sum(0).rsqrt()


def smooth_phase(shape: Sequence[int], seed: int = 0, cycles: float = 0.5) -> Tensor:
    """A random phase in radians, float32 `[*shape]`, with a spread of about 1.

    `cycles` is its typical spatial frequency, in cycles a field of view.
    """
    generator = torch.Generator().manual_seed(seed)
    waves = 8
    frequencies = cycles * math.pi * torch.randn(waves, len(shape), generator=generator)
    offsets = 2 * math.pi * torch.rand(waves, generator=generator)
    positions = torch.stack(_grid(shape), dim=-1)
    return torch.cos(positions @ frequencies.T + offsets).sum(-1) * math.sqrt(2 / waves)


def _grid(shape: Sequence[int]) -> tuple[Tensor, ...]:
    """Coordinates from -1 to 1 along each axis, with 0 at the centre pixel."""
    axes = [(torch.arange(size) - size // 2) * 2.0 / size for size in shape]
    return torch.meshgrid(*axes, indexing="ij")
