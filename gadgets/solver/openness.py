"""How much of an image its sampling and coils leave open, for the network to infer.

That tells how many iterations pay far better than the acceleration or the number of coils does:
what matters is how well the coils differ in the direction that was skipped.
"""

import torch
from torch import Tensor

from gadgets.mri.algebra import inner, power
from gadgets.solver.fidelity import Effort, newton_step
from gadgets.solver.measurements.cartesian import CartesianMeasurement, CartesianSampling
from gadgets.solver.problem import HARD

# Each of these that the openness is below spares an iteration; docs/method.md has the cost.
_LIMITS = (0.21, 0.16)
# A smaller image takes little time as it is, and the limits were not measured on any.
_FEWEST_PIXELS = 10_000
# A pattern counts as open if less than this share of its power is measured.
_STIFFNESS = 0.01
_STEPS = 12
# With whole lines each row is a problem of its own, and one in so many stands for the rest.
_ROW_STRIDE = 4


def openness(mask: Tensor, maps: Tensor) -> float:
    """The mean of ρ / (ρ + s) over the eigenvalues s of EᴴE, from one seeded random image.

    It is about 0.01 for full sampling, and 1 for none. `mask` is bool `[y, x]`, centred and on the
    host, and `maps` is `[set, coil, y, x]`.
    """
    if (mask == mask[:, :1]).all():
        mask, maps = mask.mT, maps.mT
    if (mask == mask[:1]).all():
        mask, maps = mask[::_ROW_STRIDE], maps[..., ::_ROW_STRIDE, :]
    maps = maps[None].contiguous()
    encoding = CartesianMeasurement(torch.zeros_like(maps[:, 0]), mask, maps).encoding(maps)
    draw = torch.randn(mask.shape, dtype=maps.dtype, generator=torch.Generator().manual_seed(0))
    probe = torch.zeros_like(maps[:, :, 0])
    probe[:, 0] = draw.to(maps.device) * (power(maps[:, 0]).sum(1) > 0)
    one = probe.real.new_ones(1)
    effort = Effort((_STEPS * one).int(), _STEPS, 0 * one)
    left = newton_step(encoding, 0 * probe, -_STIFFNESS * probe, _STIFFNESS * one, effort)
    return float(inner(probe, left) / inner(probe, probe))


def spare_iterations(sampling: CartesianSampling, maps: Tensor) -> int:
    """How many iterations a plane with `maps` `[set, coil, y, x]` can do without."""
    pixels = sampling.mask.numel()
    if maps.shape[1] == 1 or pixels < _FEWEST_PIXELS or 1 - sampling.count / pixels > HARD:
        return 0
    # Random sampling leaves gaps that no coil bridges, and each iteration fills more of them.
    if sampling.folds == 1:
        return 0
    share = openness(sampling.mask, maps)
    return sum(share < limit for limit in _LIMITS)
