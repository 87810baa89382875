"""Small k-spaces `[coil, y, x]` to damage, and the screening of them."""

import torch

from gadgets.mri.consistency.screen import screen
from gadgets.mri.fourier import to_kspace
from gadgets.mri.masks import cartesian_mask, gaussian_mask, regular_mask
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase
from tests.synthetic import head, random_complex

SHAPE, CENTRE = (96, 80), 48
MASKS = {
    "full": regular_mask(SHAPE, 1),
    "lattice": regular_mask(SHAPE, 3, 20),
    "few central rows": regular_mask(SHAPE, 3, 8),
    "no central rows": regular_mask(SHAPE, 3),
    "random rows": cartesian_mask(SHAPE, 0.4, 0, 16),
    "partial": regular_mask(SHAPE, 2, 20)
    & (torch.arange(96)[:, None] > 24)
    & (torch.arange(80) > 15),
    "samples": gaussian_mask(SHAPE, 0.4, 0, 20),
}


def scan(mask="lattice", coils=8, noise=0.005, picture=None):
    picture = head(SHAPE) if picture is None else picture
    image = coil_sensitivities(coils, SHAPE) * picture * torch.exp(1j * smooth_phase(SHAPE))
    return (to_kspace(image) + noise * random_complex(coils, *SHAPE)) * MASKS[mask]


def screened(kspace):
    return screen(kspace[:, None], (kspace != 0).any(0)[None])


def error(found, clean):
    """Over the samples that still count as measured."""
    return float((found.kspace[:, 0] - clean * found.mask).norm() / clean.norm())


def with_spike(kspace, y, x, size=0.3, channel=None):
    """A copy with a spike of `size` times the peak, at any real position."""
    coils, _, width = kspace.shape
    direction = random_complex(coils, seed=y) if channel is None else torch.eye(coils)[channel]
    shape = torch.fft.fft(torch.exp(2j * torch.pi * x * torch.fft.fftfreq(width))) / width
    spike = size * kspace.norm(dim=0).max() * (direction / direction.norm())[:, None] * shape
    damaged = kspace.clone()
    damaged[:, y] += spike * (kspace[:, y] != 0).any(0)
    return damaged
