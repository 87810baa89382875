"""Random undersampled scans of training pictures, with their ground truth.

Whole sampled lines leave the other direction uncoupled, so a narrow strip of a picture is an
exact and cheap sample of such a scan. Point patterns get a square part.
"""

from dataclasses import dataclass
from random import Random

import torch
from torch import Tensor

from gadgets.mri import masks
from gadgets.mri.algebra import power
from gadgets.mri.fourier import blur, to_kspace
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase
from gadgets.solver.settings import Settings
from gadgets.tools.training.pictures import Pictures, log_uniform, new_seed, window

_STRIP = 56


@dataclass(frozen=True)
class Scan:
    """`truth` is `[y, x]`, `kspace` `[coil, y, x]`, `maps` as `kspace`; see `Problem`."""

    truth: Tensor
    kspace: Tensor
    mask: Tensor
    maps: Tensor
    noise: float
    scale: float
    settings: Settings


def complex_noise(random: Random, shape: tuple[int, ...]) -> Tensor:
    """Noise whose complex RMS is 1."""
    generator = torch.Generator().manual_seed(new_seed(random))
    return torch.randn(shape, dtype=torch.complex64, generator=generator)


def with_phase(random: Random, picture: Tensor) -> Tensor:
    """`picture` with phase as from the field, from susceptibility and from the kind of tissue."""
    roughness = log_uniform(random, 0.02, 0.25) if random.random() < 0.8 else random.uniform(0, 1.2)
    phase = random.uniform(0, 2) * smooth_phase(picture.shape, new_seed(random))
    phase += roughness * smooth_phase(picture.shape, new_seed(random), cycles=4)
    phase += roughness * random.gauss(0, 2) * torch.sin(picture * random.uniform(1, 4))
    return torch.polar(picture, phase)


def coil_scan(random: Random, pictures: Pictures) -> Scan:
    """Any Cartesian scan: 1 to 12 coils with imperfect maps, and a roughly known noise level."""
    picture = pictures.draw(random, (140, 270), phantoms=0.05)
    coils = 1 if random.random() < 0.1 else random.randint(4, 12)
    lines = random.random() < 0.62
    if lines:
        width = round(picture.shape[1] * random.uniform(0.75, 1))
        picture = picture[window(random, picture, len(picture), width)]
        part = window(random, picture, _STRIP, width)
    else:
        picture = picture[window(random, picture, 112, 112)]
        part = (slice(None), slice(None))
    maps = coil_sensitivities(coils, picture.shape, new_seed(random))[:, part[0], part[1]]
    truth = with_phase(random, picture)[part]
    mask = _line_mask(random, truth, coils) if lines else _point_mask(random, truth, coils)
    _cut_edges(random, mask)

    noise = log_uniform(random, *((0.003, 0.09) if random.random() < 0.85 else (1e-4, 0.003)))
    kspace = (to_kspace(maps * truth) + noise * complex_noise(random, maps.shape)) * mask
    if coils > 1:
        flaws = blur(complex_noise(random, maps.shape), 0.03)
        maps = maps + flaws / flaws.norm() * truth.numel() ** 0.5 * noise * random.uniform(0, 2)
        maps = maps * power(maps).sum(0).rsqrt()
        if random.random() < 0.7:  # calibration leaves no maps in the air
            seen = (blur(truth.abs(), 0.025).real > random.uniform(0.01, 0.04)) | (
                truth.abs() > 0.1
            )
            maps, truth = maps * seen, truth * seen
    settings = Settings(
        iterations=10 if random.random() < 0.7 else random.randint(6, 20),
        sparsity=log_uniform(random, 0.1, 0.4),
        last_step=random.uniform(0.7, 0.99),
        fidelity_steps=random.choice([3, 4, 4, 4, 5]),
    )
    believed_noise = noise * log_uniform(random, 0.75, 1.5)
    return Scan(truth, kspace, mask, maps, believed_noise, log_uniform(random, 0.6, 1.6), settings)


def real_scan(random: Random, pictures: Pictures) -> Scan:
    """The paper's benchmark: one coil, a real image, and little or no noise."""
    picture = pictures.draw(random, (200, 270), phantoms=0.01)
    ratio = log_uniform(random, 0.1, 0.5) if random.random() < 0.5 else random.uniform(0.17, 0.27)
    kind = random.random()
    if kind < 0.45:
        truth = picture[window(random, picture, _STRIP, picture.shape[1])]
        mask = masks.cartesian_mask((truth.shape[1], len(truth)), ratio, new_seed(random)).T
    else:
        truth = picture[window(random, picture, 128, 128)]
        pattern = masks.radial_mask if kind < 0.75 else masks.gaussian_mask
        mask = pattern((len(truth), truth.shape[1]), ratio, new_seed(random) % 4)
    noise = 0.0 if random.random() < 0.85 else log_uniform(random, 0.002, 0.05)
    kspace = (to_kspace(truth)[None] + noise * complex_noise(random, (1, *truth.shape))) * mask
    settings = Settings(iterations=random.randint(12, 24), real_valued=True, fidelity_steps=2)
    scale = log_uniform(random, 0.7, 1.2)
    return Scan(truth + 0j, kspace, mask, torch.ones_like(kspace), noise, scale, settings)


def _line_mask(random: Random, truth: Tensor, coils: int) -> Tensor:
    shape = (truth.shape[1], len(truth))
    calibration = random.choice([0, 8, 12, 16, 20, 24, 24, 24, 24, 32])
    if coils > 1 and random.random() < 0.75:
        acceleration = min(coils, random.choice([2, 2, 3, 3, 4, 4, 4, 5, 6, 6, 8]))
        if not calibration:
            acceleration = min(acceleration, random.randint(1, 4))
        return masks.regular_mask(shape, acceleration, calibration).T
    return masks.cartesian_mask(shape, log_uniform(random, 0.15, 0.6), new_seed(random)).T


def _point_mask(random: Random, truth: Tensor, coils: int) -> Tensor:
    shape = (len(truth), truth.shape[1])
    ratio, calibration = log_uniform(random, 0.07, 0.4), random.randint(8, 16)
    kind = random.random()
    if kind < 0.6:
        floor = log_uniform(random, 0.003, 0.2)
        return masks.gaussian_mask(shape, ratio, new_seed(random), calibration, floor)
    if kind < 0.8 or coils == 1:
        return masks.radial_mask(shape, ratio, new_seed(random))
    # The sheared lattices of 3D scans.
    down, across, shear = random.choice([(2, 2, 0), (2, 2, 1), (1, 4, 2), (2, 3, 1), (1, 3, 1)])
    y, x = torch.arange(shape[0])[:, None], torch.arange(shape[1])
    lattice = (y % down == 0) & ((x + shear * (y // down)) % across == 0)
    return lattice | masks.gaussian_mask(shape, 1e-9, calibration=calibration)


def _cut_edges(random: Random, mask: Tensor) -> None:
    """Partial Fourier, an asymmetric echo or reduced resolution, in place."""
    for view, chance in ((mask, 0.07), (mask.T, 0.12)):
        if random.random() < chance or view.all():
            cut = round(len(view) * random.uniform(0.08, 0.3))
            for end in random.choice([[slice(cut)], [slice(-cut, None)]]):
                view[end] = False
            if random.random() < 0.3:
                view[: cut // 2] = view[len(view) - cut // 2 :] = False
