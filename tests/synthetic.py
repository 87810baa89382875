"""Small scans as arrays, with their ground truth."""

from dataclasses import dataclass

import torch
from matplotlib import cbook

from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.masks import regular_mask
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.problem import Problem
from gadgets.solver.settings import Settings


def random_complex(*shape, seed=0):
    return torch.randn(shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(seed))


def head(shape=(64, 56)):
    """The MR slice that matplotlib ships, which no network was trained on; its peak is 1."""
    with cbook.get_sample_data("s1045.ima.gz") as file:
        pairs = torch.frombuffer(bytearray(file.read()), dtype=torch.uint8).view(256, 256, 2)
    picture = 256.0 * pairs[..., 0] + pairs[..., 1]
    picture = to_image(resize_centred(to_kspace(picture), shape)).abs()
    return picture / picture.max()


@dataclass
class ArrayScan:
    truth: torch.Tensor
    kspace: torch.Tensor
    mask: torch.Tensor
    maps: torch.Tensor
    noise: float

    def problem(self, settings=None):
        return batch_problem([self], settings or Settings())


def batch_problem(scans, settings):
    kspace = torch.stack([scan.kspace for scan in scans])
    maps = torch.stack([scan.maps[None] for scan in scans])
    noise = torch.tensor([scan.noise for scan in scans])
    return Problem(
        CartesianSampling(scans[0].mask).measurement(kspace, maps),
        noise,
        settings,
        torch.ones_like(noise),
    )


def array_scan(shape=(64, 56), coils=6, noise=0.01, mask=None, seed=0):
    truth = head(shape)
    maps = coil_sensitivities(coils, shape, seed)
    mask = regular_mask(shape, 3, 16) if mask is None else mask
    kspace = to_kspace(maps * torch.polar(truth, smooth_phase(shape, seed)))
    kspace = (kspace + noise * random_complex(*kspace.shape, seed=seed)) * mask
    return ArrayScan(truth, kspace, mask, maps, noise)
