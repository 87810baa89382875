"""What real scans have and ideal ones lack. Arrays are `[coil, y, x]`, phase-encoded along x."""

from random import Random

import torch
from torch import Tensor

from gadgets.mri.algebra import power
from gadgets.mri.fourier import blur, frequencies, to_kspace
from gadgets.tools.training.pictures import complex_noise, log_uniform


def coupled(random: Random, maps: Tensor) -> Tensor:
    """Maps of coils that differ in gain and share signal, as whitening leaves real ones."""
    coils = len(maps)
    mixing = torch.eye(coils) + random.uniform(0, 0.8) * _matrix(random, coils)
    gains = (random.uniform(0, 0.6) * complex_noise(random, (coils, 1)).real).exp()
    mixed = torch.einsum("ab,byx->ayx", gains * mixing, maps)
    return mixed * power(mixed).sum(0).rsqrt()


def correlated_noise(random: Random, shape: tuple[int, ...]) -> Tensor:
    """Noise of RMS 1 with the correlation between coils that an imperfect whitening leaves."""
    mixing = torch.eye(shape[0]) + log_uniform(random, 0.02, 0.4) * _matrix(random, shape[0])
    mixing = mixing * (shape[0] / power(mixing).sum()).sqrt()
    return torch.einsum("ab,byx->ayx", mixing, complex_noise(random, shape))


def folded(images: Tensor, width: int) -> Tensor:
    """`images` in a field of view that is only `width` pixels wide."""
    columns = (torch.arange(images.shape[-1]) - images.shape[-1] // 2 + width // 2) % width
    return images.new_zeros(*images.shape[:-1], width).index_add(-1, columns, images)


def ghosts(random: Random, images: Tensor, kspace: Tensor) -> Tensor:
    """What a pulsing vessel, an unsteady phase and small movements add to `kspace` of `images`."""
    rows, columns = images.shape[1:]
    down, across = (frequencies(size, images.device) for size in (rows, columns))
    jitter, *moves = complex_noise(random, (3, columns)).real
    shift = log_uniform(random, 0.01, 0.3) * (moves[0] * down[:, None] + moves[1] * across)
    unsteady = 1j * (log_uniform(random, 0.002, 0.03) * jitter + 3 * shift) * kspace
    distance = (down[:, None] - random.uniform(-0.3, 0.3)) ** 2
    distance = distance + (across - random.uniform(-0.2, 0.2)) ** 2
    vessel = to_kspace(images * torch.exp(-distance / random.uniform(0.006, 0.025) ** 2))
    pulse = torch.sin(random.uniform(0.3, 3) * torch.arange(columns)) + 0.5 * jitter
    return unsteady + random.uniform(0, 0.8) * pulse * vessel


def perturbed_maps(random: Random, maps: Tensor, picture: Tensor, noise: float) -> Tensor:
    """Maps `[1, coil, y, x]` as flawed as calibrated ones, at a fraction of the cost."""
    if len(maps) > 1:
        flaws = blur(complex_noise(random, maps.shape), 0.03)
        size = noise * random.uniform(0, 2) + log_uniform(random, 0.001, 0.02)
        maps = maps + flaws / flaws.norm() * picture.numel() ** 0.5 * size
        maps = maps * power(maps).sum(0).rsqrt()
        if random.random() < 0.7:  # calibration leaves no maps in the air
            near = blur(picture, 0.025).real > random.uniform(0.01, 0.04)
            maps = maps * (near | (picture > 0.1))
    return maps[None]


def with_spots(random: Random, picture: Tensor) -> Tensor:
    """`picture` with a few small lesions, so that erasing the unexpected has a price."""
    picture = picture.clone()
    for _ in range(random.randint(0, 25)):
        row, column = (random.randrange(size) for size in picture.shape)
        side = random.randint(2, 4)
        picture[row : row + side, column : column + side] *= 1 + random.uniform(-0.45, 0.55)
    return picture


def _matrix(random: Random, coils: int) -> Tensor:
    return complex_noise(random, (coils, coils)) / coils**0.5
