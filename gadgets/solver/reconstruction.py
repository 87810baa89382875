"""From k-space to certified images: picks the denoiser, and falls back when it is rejected."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gadgets.mri.algebra import inner, per_image
from gadgets.solver.architectures import RicianNetwork
from gadgets.solver.certificate import Certificate
from gadgets.solver.loop import Observer, Run
from gadgets.solver.network import Denoiser, Network, NetworkDenoiser
from gadgets.solver.problem import Problem
from gadgets.solver.rician import RicianRun, estimate_sigma
from gadgets.solver.settings import Settings, for_hard_scans, network_free, quick
from gadgets.solver.shrinkage import ShrinkageDenoiser
from gadgets.solver.temporal.denoiser import SeriesDenoiser
from gadgets.solver.temporal.problem import SeriesProblem


@dataclass(frozen=True)
class Solution:
    """Images `[batch, set, y, x]` in the data's units, and a certificate for each."""

    images: Tensor
    certificates: list[Certificate]


def solve(
    problem: Problem,
    settings: Settings,
    network: Network | None,
    rician: RicianNetwork | None = None,
    observer: Observer | None = None,
) -> Solution:
    """Reconstruct with `network`, or with wavelet shrinkage in its place if there is none.

    With `rician`, the image is taken to carry Rician noise, which is removed along the way.
    """
    if not problem.missing:
        # Zero filling is already the minimum of the energy: there is nothing to infer.
        settings = replace(settings, iterations=1)
    elif problem.is_hard:
        settings = for_hard_scans(settings)
    denoiser = _new_denoiser(problem, settings, network)
    if rician is None:
        run = Run(problem, settings, denoiser, network is not None, observer)
    else:
        sigma = _rician_sigma(problem, settings, network)
        run = RicianRun(problem, settings, denoiser, network is not None, observer, rician, sigma)
    run.follow_schedule()
    if settings.critical_iterations:
        run.run_to_critical_point()
    certificates = run.certificates()
    if not problem.missing and rician is None:
        certificates = [replace(item, stop_reason="fully_sampled") for item in certificates]
    solution = Solution(problem.restore(run.result()), certificates)

    # Proposition 1's check rejects almost everything by design; whoever picks it wants to see that.
    if network and denoiser and settings.variant == "full" and settings.check == "descent":
        return _replace_rejected(solution, problem, settings, rician)
    return solution


def _new_denoiser(problem: Problem, settings: Settings, network: Network | None) -> Denoiser | None:
    if not problem.missing or settings.variant == "fidelity_prior":
        return None
    if isinstance(problem, SeriesProblem):
        return SeriesDenoiser(network, problem, settings.views)
    return NetworkDenoiser(network, problem, settings.views) if network else ShrinkageDenoiser()


def _rician_sigma(problem: Problem, settings: Settings, network: Network | None) -> Tensor:
    """As given, or from the air of a plain reconstruction: that of zero filling holds aliasing."""
    if settings.sigma:
        return settings.sigma / problem.scale
    pilot = Run(problem, settings, _new_denoiser(problem, quick(settings), network))
    pilot.follow_schedule()
    return estimate_sigma(pilot.result(), problem.measured_noise)


def _replace_rejected(
    solution: Solution, problem: Problem, settings: Settings, rician: RicianNetwork | None
) -> Solution:
    """Rejected steps leave little more than zero filling, so such images are made again."""
    verdicts = [item.accepted[: settings.iterations] for item in solution.certificates]
    samples = problem.energy.samples
    empty = (inner(samples, samples) == 0).tolist()
    failed = [
        2 * sum(taken) < len(taken) and not blank
        for taken, blank in zip(verdicts, empty, strict=True)
    ]
    if not any(failed):
        return solution
    fallback = solve(problem, network_free(settings), None, rician)
    certificates = list(solution.certificates)
    for index, taken in enumerate(verdicts):
        if failed[index]:
            warning = (
                f"the check rejected {len(taken) - sum(taken)} of the network's {len(taken)} "
                "steps, so this is the network-free wavelet reconstruction"
            )
            made = fallback.certificates[index]
            warnings = (warning, *made.warnings)
            certificates[index] = replace(made, stop_reason="fallback", warnings=warnings)
    chosen = per_image(torch.tensor(failed, device=samples.device))
    return Solution(torch.where(chosen, fallback.images, solution.images), certificates)
