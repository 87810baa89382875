"""Random undersampled scans of training pictures, with their ground truth.

Whole sampled lines leave the other direction uncoupled, so a narrow strip of a picture is an
exact and cheap sample of such a scan. Point patterns get a square part.
"""

from dataclasses import dataclass
from random import Random

import torch
from torch import Tensor

from gadgets.mri import masks
from gadgets.mri.espirit import EspiritSettings, espirit
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase
from gadgets.solver.settings import Settings
from gadgets.tools.training import flaws
from gadgets.tools.training.pictures import Pictures, complex_noise, log_uniform, new_seed, window

_STRIP = 48
# Calibration costs as much as a training step, so several strips share one.
_STRIPS = 3
# Few sizes, so that convolutions are planned once; quick to transform; not all multiples of R.
_WIDTHS = (64, 80, 96, 112, 128, 140, 160, 180, 192, 210, 224, 240, 256, 280)


@dataclass(frozen=True)
class Scan:
    """One scan; see `Problem` for the rest.

    Attributes:
        truth: the image without noise or ghosts, `[set, y, x]`.
        reference: the image that full sampling would give, noise included, `[set, y, x]`.
        kspace: `[coil, y, x]`, zero outside `mask`.
        maps: `[set, coil, y, x]`.
    """

    truth: Tensor
    reference: Tensor
    kspace: Tensor
    mask: Tensor
    maps: Tensor
    noise: float
    scale: float
    settings: Settings


def with_phase(random: Random, picture: Tensor) -> Tensor:
    """`picture` with phase as from the field, from susceptibility and from the kind of tissue."""
    roughness = log_uniform(random, 0.02, 0.25) if random.random() < 0.8 else random.uniform(0, 1.2)
    phase = random.uniform(0, 2) * smooth_phase(picture.shape, new_seed(random))
    phase += roughness * smooth_phase(picture.shape, new_seed(random), cycles=4)
    phase += roughness * random.gauss(0, 2) * torch.sin(picture * random.uniform(1, 4))
    return torch.polar(picture, phase)


def coil_scans(random: Random, pictures: Pictures) -> list[Scan]:
    """Cartesian scans of one picture, with 1 to 16 coils and a roughly known noise level."""
    sides = (150, 290) if random.random() < 0.75 else (80, 150)
    picture = flaws.with_spots(random, pictures.draw(random, sides, phantoms=0.06))
    coils = 1 if random.random() < 0.08 else random.choice([3, 4, 4, 5, 6, 8, 8, 8, 8, 10, 12, 16])
    noise = log_uniform(random, *((0.004, 0.08) if random.random() < 0.9 else (1e-4, 0.004)))
    simulate = _line_scans if random.random() < 0.56 else _point_scans
    return simulate(random, picture, coils, noise)


def _line_scans(random: Random, picture: Tensor, coils: int, noise: float) -> list[Scan]:
    """Strips of a slice whose maps ESPIRiT finds, as it would in use."""
    width = _nearest_width(picture.shape[1] * random.uniform(0.9, 1.15))
    picture = resize_centred(picture, (len(picture), width))
    maps = flaws.coupled(random, coil_sensitivities(coils, picture.shape, new_seed(random)))
    clean = maps * with_phase(random, picture)
    if random.random() < 0.2:
        clean = flaws.folded(clean, _nearest_width(width * random.uniform(0.6, 0.85)))
    kspace = to_kspace(clean)
    if random.random() < 0.3:
        kspace = kspace + flaws.ghosts(random, clean, kspace)
    kspace = kspace + noise * flaws.correlated_noise(random, kspace.shape)
    centre = random.choice([0, 8, 12, 12, 16, 16, 20, 24, 24, 24, 24, 24, 32])
    found = torch.ones_like(clean[None])
    if coils > 1:
        block = resize_centred(kspace, (24, min(centre or 24, 24)))
        found = espirit(block, (clean.shape[1], clean.shape[2]), EspiritSettings())
    noisy, scans = to_image(kspace), []
    for _ in range(_STRIPS):
        rows = window(random, picture, _STRIP, width)[0]
        mask = _line_mask(random, clean[0, rows], coils, centre)
        scans.append(_scan(random, clean[:, rows], noisy[:, rows], found[:, :, rows], mask, noise))
    return scans


def _nearest_width(width: float) -> int:
    return min(_WIDTHS, key=lambda candidate: abs(candidate - width))


def _point_scans(random: Random, picture: Tensor, coils: int, noise: float) -> list[Scan]:
    """A square part, whose cut edges would spoil ESPIRiT."""
    picture = resize_centred(picture[window(random, picture, 96, 96)], (96, 96))
    maps = flaws.coupled(random, coil_sensitivities(coils, picture.shape, new_seed(random)))
    clean = maps * with_phase(random, picture)
    noisy = clean + noise * flaws.correlated_noise(random, clean.shape)
    found = flaws.perturbed_maps(random, maps, picture, noise)
    return [_scan(random, clean, noisy, found, _point_mask(random, picture, coils), noise)]


def _scan(
    random: Random, clean: Tensor, noisy: Tensor, maps: Tensor, mask: Tensor, noise: float
) -> Scan:
    """The scan of coil images `[coil, y, x]`, with settings near the default's."""
    _cut_edges(random, mask)
    truth, reference = ((maps.conj() * images).sum(1) for images in (clean, noisy))
    settings = Settings(
        iterations=random.choice([8, 8, 8, 8, 8, 8, 6, 12, 12, 16]),
        sparsity=log_uniform(random, 0.15, 0.4),
        last_step=0.99 if random.random() < 0.8 else random.uniform(0.6, 0.99),
    )
    believed_noise = noise * log_uniform(random, 0.75, 1.3)
    scale = log_uniform(random, 0.65, 1.4)
    kspace = to_kspace(noisy) * mask
    return Scan(truth, reference, kspace, mask, maps, believed_noise, scale, settings)


def real_scans(random: Random, pictures: Pictures) -> list[Scan]:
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
    image, maps = truth[None] + 0j, torch.ones_like(kspace[None])
    return [Scan(image, image, kspace, mask, maps, noise, scale, settings)]


def _line_mask(random: Random, truth: Tensor, coils: int, calibration: int) -> Tensor:
    shape = (truth.shape[1], len(truth))
    if coils > 1 and random.random() < 0.82:
        acceleration = min(2 * coils, random.choice([2, 3, 3, 4, 4, 4, 4, 5, 6, 6, 8, 8]))
        if not calibration:
            acceleration = min(acceleration, coils, random.randint(1, 4))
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
