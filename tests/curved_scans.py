"""Small radial and spiral scans as arrays, with their ground truth."""

import math

import numpy as np
import torch

from gadgets.mri.curved.transform import Nufft
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase
from gadgets.tools.simulate.curved import spokes
from tests.synthetic import head, random_complex

SIDE = 48
GOLDEN = math.pi * (math.sqrt(5) - 1) / 2


def golden_spokes(count=27, side=SIDE):
    return spokes(np.arange(count) * GOLDEN, 2 * side)


def coil_images(shape=(SIDE, SIDE), coils=4):
    """They are `head(shape)` in root sum of squares."""
    return coil_sensitivities(coils, shape, 0) * torch.polar(head(shape), smooth_phase(shape, 0))


def sampled(images, paths, noise=0.004):
    """`[coil, readout, sample]` along `paths` `[readout, sample, 2]` in cycles a pixel."""
    values = Nufft(torch.tensor(paths).view(-1, 2), images.shape[-2:]).forward(images)
    values = values.unflatten(-1, paths.shape[:2])
    return (values + noise * random_complex(*values.shape)).numpy()


def error(image, truth):
    """With no scale fitted, so that it checks the units too."""
    image, truth = np.abs(np.asarray(image)), np.abs(np.asarray(truth))
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)
