"""The check module: may the network's proposal be used?

A check returns the finished candidate and a verdict, bool `[batch]`, without leaving the device.
Any comparison with NaN is false, so a proposal that is not finite fails.
"""

from collections.abc import Callable

from torch import Tensor

from gadgets.mri.algebra import inner
from gadgets.solver.energy import Point
from gadgets.solver.prior import prior, proximal_point

#: c in Φ(new) ≤ Φ(old) − c‖new − old‖². The convergence theorem needs only that it is positive.
SUFFICIENT_DECREASE = 1e-6

Check = Callable[[Point, Tensor, Callable[[Tensor], Point]], tuple[Point, Tensor]]


def squared_distance(first: Tensor, second: Tensor) -> Tensor:
    difference = first - second
    return inner(difference, difference)


def descends(current: Point, candidate: Point) -> Tensor:
    margin = SUFFICIENT_DECREASE * squared_distance(candidate.image, current.image)
    return candidate.value <= current.value - margin


def descent_check(
    current: Point, proposal: Tensor, finish: Callable[[Tensor], Point]
) -> tuple[Point, Tensor]:
    """Restore the data and take the prior step (`finish`), then demand that Φ has fallen."""
    candidate = finish(proposal)
    return candidate, descends(current, candidate)


def proposition_check(
    current: Point, proposal: Tensor, finish: Callable[[Tensor], Point]
) -> tuple[Point, Tensor]:
    """The sufficient condition of the paper's Proposition 1: ‖v − α‖ ≤ ε‖β − α‖.

    Its proof needs 1/(2η) − L/2 − (L + |ρ − 1/η|)ε > 0. With the paper's ρ = 5L, the choice
    η = 1/ρ admits any ε below 2.
    """
    energy = current.energy
    stiffness, epsilon = 5 * energy.encoding.lipschitz, 1.9
    step = 1 / stiffness
    slope = energy.at(proposal).gradient + stiffness * (proposal - current.image)
    corrected = proximal_point(energy, proposal - step * slope, step)
    reach = epsilon**2 * squared_distance(corrected.image, current.image)
    candidate = prior(corrected)
    # The proposition implies descent in exact arithmetic; the certificate promises it in ours.
    verdict = (squared_distance(proposal, current.image) <= reach) & descends(current, candidate)
    return candidate, verdict


CHECKS: dict[str, Check] = {"descent": descent_check, "proposition": proposition_check}
