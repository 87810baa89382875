"""Fully sampled slices, and how wrong a reconstruction of a part of one is."""

import torch

import gadgets
from gadgets.mri.fourier import to_image, to_kspace
from gadgets.mri.metrics import object_error
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase
from tests.synthetic import head, random_complex

SHAPE = (112, 96)


def full_scan(coils=8, noise=0.004, shape=SHAPE, picture=None, seed=0):
    picture = head(shape) if picture is None else picture
    image = torch.polar(picture, smooth_phase(shape, seed))
    kspace = to_kspace(coil_sensitivities(coils, shape, seed) * image)
    return kspace + noise * random_complex(*kspace.shape, seed=seed)


def folded(kspace, rows):
    images, height = to_image(kspace), kspace.shape[1]
    places = (torch.arange(height) - height // 2 + rows // 2) % rows
    return to_kspace(
        images.new_zeros(len(kspace), rows, kspace.shape[2]).index_add(1, places, images)
    )


def reference(kspace):
    return torch.linalg.vector_norm(to_image(kspace, tuple(range(1, kspace.dim()))), dim=0)


def attempt(kspace, mask, **properties):
    """The reconstruction of `kspace` under `mask`, and its true error."""
    result = gadgets.reconstruct(kspace * mask, **properties)
    return result, object_error(result.image.abs(), reference(kspace))
