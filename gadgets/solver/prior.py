"""The prior module: a proximal-gradient step on the energy."""

import torch
from torch import Tensor

from gadgets.kernels import sparsity
from gadgets.kernels.library import suits
from gadgets.mri.algebra import per_image, power
from gadgets.solver.energy import Energy, Point

#: The longest step, as a share of 1/L. Descent is proved only for steps shorter than 1/L.
LONGEST_STEP = 0.99


def shrink(coefficients: Tensor, weight: Tensor, exponent: float) -> Tensor:
    """argmin ½|z − c|² + weight·|z|^p for each complex coefficient c, which keeps its phase.

    The minimiser is 0 up to a threshold. Beyond it, the magnitude solves
    m + weight·p·m^(p−1) = |c|, which Newton's method approaches from above.
    """
    if exponent == 1:
        magnitude = power(coefficients).sqrt()
        return coefficients * (1 - weight / magnitude.clamp_min(1e-30)).clamp_min(0)
    jump = (2 * (1 - exponent) * weight).clamp_min(1e-20) ** (1 / (2 - exponent))
    threshold = jump * (1 + exponent / (2 * (1 - exponent)))
    if suits(coefficients) and weight.shape == (len(coefficients), 1, 1, 1):
        return sparsity.shrink(coefficients, weight, threshold, exponent)
    magnitude = power(coefficients).sqrt()
    given = shrunk = torch.maximum(magnitude, threshold)
    for _ in range(3):
        pull = exponent * weight * torch.exp((exponent - 1) * shrunk.log())
        shrunk = shrunk - (shrunk + pull - given) / (1 + (exponent - 1) * pull / shrunk)
    return coefficients * (shrunk / given * (magnitude > threshold))


def proximal_point(energy: Energy, image: Tensor, step: float) -> Point:
    """The proximal map of `step` times the sparsity term, at `image`."""
    weight = per_image(step * energy.weight)
    coefficients = shrink(energy.wavelet.analyse(image), weight, energy.exponent)
    return energy.at(energy.wavelet.synthesise(coefficients), coefficients)


def prior(start: Point, share: float = LONGEST_STEP) -> Point:
    """A gradient step of `share`/L on the data term, then the proximal map."""
    step = share / start.energy.encoding.lipschitz
    return proximal_point(start.energy, start.image.sub(start.gradient, alpha=step), step)
