"""The check module: may the network's proposal be used?

A check returns the finished candidate and a verdict, bool `[batch]`, without leaving the device.
Any comparison with NaN is false, so a proposal that is not finite fails.
"""

from collections.abc import Callable

from torch import Tensor

from gadgets.mri.algebra import inner, known_true
from gadgets.solver.energy import Point
from gadgets.solver.prior import LONGEST_STEP, prior, proximal_point

#: c in Φ(new) ≤ Φ(old) − c‖new − old‖². The convergence theorem needs only that it is positive.
SUFFICIENT_DECREASE = 1e-6
# How far each retry goes from the scheduled step to the longest.
_RETRIES, _GENTLE_RETRIES = (0.5, 1.0), (0.1, 0.4, 1.0)


def squared_distance(first: Tensor, second: Tensor) -> Tensor:
    difference = first - second
    return inner(difference, difference)


def descends(current: Point, candidate: Point) -> Tensor:
    margin = SUFFICIENT_DECREASE * squared_distance(candidate.image, current.image)
    return candidate.value <= current.value - margin


def descent_check(
    current: Point, proposal: Point, step: float, learned: bool = True
) -> tuple[Point, Tensor]:
    """Take the prior step, which restores the data, and then demand that Φ has fallen.

    A short `step` may restore too little for that, so longer ones get a try as well. For a
    `learned` proposal the shortest that passes is best: what it takes off Φ beyond the need, later
    proposals must undercut. Shrinkage has cut detail, which only a long step brings back.
    """
    candidate = prior(proposal, step)
    verdict = descends(current, candidate)
    retries = _GENTLE_RETRIES if learned else _RETRIES
    for share in retries if step < LONGEST_STEP else ():
        if known_true(verdict):
            break
        candidate = candidate.where(verdict, prior(proposal, step + share * (LONGEST_STEP - step)))
        verdict = descends(current, candidate)
    return candidate, verdict


def proposition_check(
    current: Point, proposal: Point, step: float, learned: bool = True
) -> tuple[Point, Tensor]:
    """The sufficient condition of the paper's Proposition 1: ‖v − α‖ ≤ ε‖β − α‖.

    Its proof needs 1/(2η) − L/2 − (L + |ρ − 1/η|)ε > 0. With the paper's ρ = 5L, the choice
    η = 1/ρ admits any ε below 2.
    """
    stiffness, epsilon = 5 * current.energy.encoding.lipschitz, 1.9
    slope = proposal.gradient + stiffness * (proposal.image - current.image)
    corrected = proximal_point(current.energy, proposal.image - slope / stiffness, 1 / stiffness)
    reach = epsilon**2 * squared_distance(corrected.image, current.image)
    candidate = prior(corrected, step)
    # The proposition implies descent in exact arithmetic; the certificate promises it in ours.
    near = squared_distance(proposal.image, current.image) <= reach
    return candidate, near & descends(current, candidate)


CHECKS: dict[str, Callable[[Point, Point, float, bool], tuple[Point, Tensor]]] = {
    "descent": descent_check,
    "proposition": proposition_check,
}
