"""The iteration: fidelity, network, check and prior, for a batch of images at once.

Every decision is a tensor with one entry an image, so an image never depends on its neighbours
in the batch, and a GPU is never waited for inside an iteration.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from gadgets.mri.algebra import inner, known_true, per_image
from gadgets.solver.certificate import Certificate
from gadgets.solver.check import CHECKS, descends, squared_distance
from gadgets.solver.energy import Point
from gadgets.solver.fidelity import fidelity
from gadgets.solver.network import Denoiser
from gadgets.solver.prior import prior
from gadgets.solver.problem import Problem
from gadgets.solver.settings import Settings, Stage, schedule

#: Told the iteration's number from 1, Φ and the verdicts, both `[batch]`. It may raise to cancel.
Observer = Callable[[int, Tensor, Tensor], None]

_TINY = 1e-30


class Run:
    """One batch on its way from zero filling to the result.

    Args:
        denoiser: None leaves the network module out.
        learned: whether the denoiser's accepted steps count as a network's in the certificate.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        denoiser: Denoiser | None,
        learned: bool = True,
        observer: Observer | None = None,
    ) -> None:
        self.problem, self.settings = problem, settings
        self._denoiser, self._observer = denoiser, observer
        self._learned = learned and denoiser is not None
        self._effort = problem.extra_effort
        self.point = problem.start
        self._stopped = torch.zeros_like(problem.noise, dtype=torch.bool)
        self._energies = [self.point.value]
        self._verdicts: list[Tensor] = []
        self._took_part: list[Tensor] = []

    def follow_schedule(self) -> None:
        for stage in schedule(self.settings, self.problem.noise):
            candidate, verdict = self._propose(stage)
            # A rejected step says nothing of convergence: the next level may do better.
            settled = self._is_near(candidate) & (verdict | (self._denoiser is None))
            if not known_true(verdict):
                candidate = candidate.where(verdict, self._safe_step(stage.step))
            self._advance(candidate, verdict & self._learned, settled)
            if known_true(self._stopped):
                break

    def run_to_critical_point(self) -> None:
        """Prior steps, with momentum while that descends, until they no longer move the image."""
        # Near a critical point Φ changes by less than float32 resolves. The rest follows suit.
        recorded, self.point = (
            self.point.value,
            self.point.energy.at(self.point.image.to(torch.complex128)),
        )
        self.point.value = recorded
        self._stopped = refused = torch.zeros_like(self._stopped)
        previous, streak = self.point.image, torch.zeros_like(self.problem.noise)
        for index in range(self.settings.critical_iterations):
            plain = prior(self.point)
            ahead = self.point.image + per_image(streak / (streak + 3)) * (
                self.point.image - previous
            )
            fast = prior(self.point.energy.at(ahead))
            faster = fast.value <= plain.value
            candidate = fast.where(faster, plain)
            falls = candidate.value <= self.point.value
            previous, streak = self.point.image, (streak + 1) * faster
            settled = self._is_near(plain)
            self._advance(candidate.where(falls & ~settled, self.point), refused, settled)
            # Also when rounding has brought Φ to a standstill.
            if index % 8 == 7 and bool((self._stopped | ~falls).all()):
                break

    def result(self) -> Tensor:
        """The images `[batch, set, y, x]`, as the problem has scaled and turned them."""
        return self.point.image.to(torch.complex64)

    def measured_misfit(self) -> Tensor:
        return self.point.misfit

    def certificates(self) -> list[Certificate]:
        """One for each image; this is where the host reads from the device."""
        point, samples = self.point, self.problem.energy.samples
        residuals = (self.measured_misfit() / (inner(samples, samples) + _TINY)).sqrt().tolist()
        stationarities = self._relative_distance(prior(point)).tolist()
        energies = torch.stack(self._energies).T.tolist()
        verdicts = torch.stack(self._verdicts).T.tolist()
        took_part = torch.stack(self._took_part).T.tolist()
        critical = self.settings.critical_iterations > 0
        reasons = ("iteration_limit", "critical_point") if critical else ("schedule", "tolerance")
        certificates = []
        for index, stopped in enumerate(self._stopped.tolist()):
            steps = [step for step, active in enumerate(took_part[index]) if active]
            certificates.append(
                Certificate(
                    energy=(energies[index][0], *(energies[index][step + 1] for step in steps)),
                    accepted=tuple(verdicts[index][step] for step in steps),
                    stop_reason=reasons[stopped],
                    data_residual=residuals[index],
                    stationarity=stationarities[index],
                )
            )
        return certificates

    def _propose(self, stage: Stage) -> tuple[Point, Tensor]:
        """The candidate of the chosen variant, and whether it may be used."""
        settings, energy = self.settings, self.point.energy
        pulled = self.problem.pulled(self.point, stage, settings.fidelity_steps)
        if self._denoiser is None:
            candidate = prior(energy.at(pulled))
            return candidate, descends(self.point, candidate)
        proposal = self._denoiser(pulled, stage.level) * self.problem.support
        if settings.real_valued:
            proposal = proposal.real.to(proposal.dtype)
        if settings.variant == "fidelity_network":
            unchecked = energy.at(proposal)
        else:
            # The prior's gradient step restores noisy data enough; clean data deserve more.
            restored = energy.at(fidelity(energy.at(proposal), stage.stiffness, self._effort))
            if settings.variant == "full":
                return CHECKS[settings.check](self.point, restored, stage.step, self._learned)
            unchecked = prior(restored, stage.step)
        return unchecked, unchecked.value.isfinite()

    def _safe_step(self, share: float) -> Point:
        """The prior step, which descends in exact arithmetic; no step where rounding says not."""
        step = prior(self.point, share)
        return step.where(step.value <= self.point.value, self.point)

    def _relative_distance(self, other: Point) -> Tensor:
        image = self.point.image
        return (squared_distance(other.image, image) / (inner(image, image) + _TINY)).sqrt()

    def _is_near(self, other: Point) -> Tensor:
        return self._relative_distance(other) <= self.settings.tolerance

    def _advance(self, point: Point, accepted: Tensor, settled: Tensor) -> None:
        active = ~self._stopped
        self.point = point if known_true(active) else point.where(active, self.point)
        self._stopped = self._stopped | settled
        self._energies.append(self.point.value)
        self._verdicts.append(accepted & active)
        self._took_part.append(active)
        if self._observer is not None:
            self._observer(len(self._verdicts), self._energies[-1], self._verdicts[-1])
