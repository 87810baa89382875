"""Infers the unmeasured samples near the centre of k-space, so that maps can be found again.

A few central lines give coarse maps. Those suffice to unfold a coarse image, whose k-space has a
wider centre, and the lattice's lines within it then take part in the calibration.
"""

import torch
from torch import Tensor

from gadgets.mri.calibration import SMALLEST_REGION, central_box
from gadgets.mri.fourier import to_image, to_kspace
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.measurements.unfolding import unfold
from gadgets.solver.problem import Problem, intensity_scale
from gadgets.solver.settings import Settings

#: Samples an axis of the coarse image.
GRID = 48
# More lines need no help, and a thinner lattice unfolds too poorly to give any.
ENOUGH_LINES, _LEAST_MEASURED = 16, 0.22


def refilling_pays(mask: Tensor, coils: int) -> bool:
    """For the central `GRID` samples of a mask `[y, x]`."""
    centre = mask[central_box(mask, mask.shape)]
    if not SMALLEST_REGION <= min(centre.shape) < min(ENOUGH_LINES, *mask.shape):
        return False
    measured = int(mask.sum() - centre.sum()) / (mask.numel() - centre.numel())
    return measured >= max(_LEAST_MEASURED, 0.9 / coils)


def refilled(kspace: Tensor, mask: Tensor, maps: Tensor, noise: float) -> Tensor:
    """`kspace` `[plane, coil, y, x]` with what `maps` imply outside `mask` `[y, x]`.

    `maps` is `[plane, set, coil, y, x]`, and `noise` is the RMS in one sample.
    """
    measurement = CartesianSampling(mask).measurement(kspace, maps)
    scale = intensity_scale((maps[:, 0].conj() * to_image(kspace)).sum(1))
    problem = Problem(measurement, torch.full_like(scale, noise), Settings(), scale)
    image = problem.restore(unfold(problem.energy, problem.start.image, problem.noise))
    return kspace.where(mask.to(kspace.device), to_kspace((maps * image[:, :, None]).sum(1)))
