"""What each network is taught. A lesson gives the loss of one optimiser step."""

from collections.abc import Callable
from dataclasses import replace
from random import Random
from typing import Any, Protocol

import torch
from torch import Tensor, nn

from gadgets.mri.algebra import inner, power
from gadgets.mri.phantoms import smooth_phase
from gadgets.solver.architectures import Memory, RicianNetwork
from gadgets.solver.energy import Point
from gadgets.solver.fidelity import Effort, fidelity
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.prior import proximal_point
from gadgets.solver.problem import Problem
from gadgets.solver.rician import rician_mean
from gadgets.solver.settings import Stage, schedule
from gadgets.solver.shrinkage import SECOND_SET_SHARE, ShrinkageDenoiser
from gadgets.tools.training.pictures import Pictures, complex_noise, log_uniform, new_seed, window
from gadgets.tools.training.scans import Scan

# A step that the check would reject is wasted, so the network learns to lower Φ by a margin.
_MARGIN = 0.004
_RISE_COST = 3.0
_BACKWARD_STEPS = 8


class Lesson(Protocol):
    def loss(self, network: nn.Module, random: Random, progress: float) -> Tensor:
        """`progress` runs from 0 to 1 over the training."""


def log_error(estimate: Tensor, truth: Tensor) -> Tensor:
    """The mean over the batch of the log squared error, so that a decibel counts the same on an
    easy scan as on a hard one. People look at the magnitude, so that weighs most."""
    error = (estimate - truth).square() if truth.is_floating_point() else power(estimate - truth)
    if truth.is_complex():
        error = 0.3 * error + 0.7 * ((power(estimate) + 1e-8).sqrt() - truth.abs()).square()
    return (error.flatten(1).mean(1) + 3e-6).log().mean()


def smooth_value(point: Point) -> Tensor:
    """Φ, rounded off where its slope is infinite."""
    energy = point.energy
    terms = (power(point.coefficients) + 1e-10) ** (energy.exponent / 2)
    return point.misfit.float() / 2 + energy.weight * terms.sum()


class _Fidelity(torch.autograd.Function):
    """The fidelity module, differentiated as the linear solve that it is, not step by step."""

    @staticmethod
    def forward(context: Any, image: Tensor, problem: Problem, stage: Stage, effort: Effort) -> Any:
        context.given = problem.energy, stage.stiffness, effort
        return fidelity(problem.energy.at(image), stage.stiffness, effort)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> Any:
        energy, stiffness, effort = context.given
        # The same solve without data applies ρ (EᴴE + ρ)⁻¹, which is the derivative.
        anchor = replace(energy, samples=torch.zeros_like(energy.samples)).at(slope)
        steps = min(effort.most, _BACKWARD_STEPS)
        effort = Effort(effort.steps, steps, 1e-5 * inner(slope, slope))
        return fidelity(anchor, stiffness, effort), None, None, None


class _Episode:
    """One reconstruction in progress, with every network step accepted."""

    def __init__(self, scan: Scan, device: torch.device) -> None:
        noise, scale = torch.tensor([[scan.noise], [scan.scale]], device=device)
        kspace, maps = scan.kspace[None].to(device), scan.maps[None].to(device)
        measurement = CartesianSampling(scan.mask).measurement(kspace, maps)
        self.problem = problem = Problem(measurement, noise, scan.settings, scale)
        self.truth, self.reference = (
            problem.turn(image.to(device)) * problem.phase[0].conj() / scale
            for image in (scan.truth, scan.reference)
        )
        self.settings = scan.settings
        self.stages = schedule(scan.settings, problem.noise)
        self.image = problem.start.image
        self.memory: Memory = None
        self._shrinkage = ShrinkageDenoiser(SECOND_SET_SHARE)

    def advance(self, network: nn.Module, passes: int) -> Tensor:
        """Run `passes` iterations, and return their loss with gradients through all of them."""
        problem, energy, losses, rises = self.problem, self.problem.energy, [], []
        point = energy.at(self.image)
        value = smooth_value(point)
        stages, self.stages = self.stages[:passes], self.stages[passes:]
        for stage in stages:
            effort = problem.effort(stage, self.settings.fidelity_steps)
            pulled = _Fidelity.apply(point.image, problem, stage, effort)
            first, self.memory = network(pulled[:, 0], stage.level, problem.noise, self.memory)
            estimate = first[:, None]
            if pulled.shape[1] > 1:
                second = self._shrinkage(pulled[:, 1:].detach(), stage.level)
                estimate = torch.cat([estimate, second], dim=1)
            estimate = estimate * problem.support
            losses.append(log_error(estimate[:, 0], self.truth[:1]))
            proposal = estimate.real + 0j if self.settings.real_valued else estimate
            stepped = proposal - stage.step * energy.at(proposal).gradient
            # The prox jumps, and moves little: gradients pass it as if it were the identity.
            shrunk = proximal_point(energy, stepped.detach(), stage.step).image
            point = energy.at(stepped + (shrunk - stepped.detach()))
            value, before = smooth_value(point), value
            rises.append(((value / before).log() + _MARGIN).clamp(0, 0.1).sum())
        self.image = point.image.detach()
        if self.memory is not None:
            self.memory = (self.memory[0].detach(), self.memory[1].detach())
        last = losses[-1]
        if not self.stages:  # What is shown has the measured samples back, and their noise.
            last = 0.3 * last + 1.2 * log_error(point.image[:, 0], self.reference[:1])
        # The earlier images need only lead to the last.
        return last + 0.1 * sum(losses[:-1]) + _RISE_COST * sum(rises)


class LoopLesson:
    """Teaches inside the solver's loop, through ever more iterations at a time.

    Short stretches give many updates while the network is new to the loop; long ones then let early
    passes work for later ones. Several scans are kept in progress, so that successive updates
    come from different ones.
    """

    def __init__(
        self,
        simulate: Callable[[Random, Pictures], list[Scan]],
        pictures: Pictures,
        device: torch.device,
    ) -> None:
        self._simulate, self._pictures, self._device = simulate, pictures, device
        self._episodes: dict[int, _Episode] = {}
        self._waiting: list[Scan] = []

    def loss(self, network: nn.Module, random: Random, progress: float) -> Tensor:
        passes = 2 if progress < 0.03 else 4 if progress < 0.8 else 8
        place = random.randrange(8)
        if place not in self._episodes or not self._episodes[place].stages:
            while len(self._waiting) < 8:
                self._waiting += self._simulate(random, self._pictures)
            scan = self._waiting.pop(random.randrange(len(self._waiting)))
            self._episodes[place] = _Episode(scan, self._device)
        return self._episodes[place].advance(network, passes)


def _patches(random: Random, pictures: list[Tensor], side: int) -> Tensor:
    """Two square parts of each picture, `[patch, y, x]`."""
    side = min(side, *(min(picture.shape) for picture in pictures))
    return torch.stack([item[window(random, item, side, side)] for item in 2 * pictures])


class GaussianLesson:
    """Plain denoising at the levels of the schedule, which is all that the paper trains."""

    def __init__(self, pictures: Pictures, device: torch.device, side: int = 48) -> None:
        self._pictures, self._device, self._side = pictures, device, side

    def loss(self, network: nn.Module, random: Random, progress: float) -> Tensor:
        drawn = [self._pictures.draw(random, (160, 270), phantoms=0.02) for _ in range(4)]
        patches = []
        for patch in _patches(random, drawn, self._side):
            level = log_uniform(random, 3 / 255, 60 / 255)
            noise = level * complex_noise(random, patch.shape)
            if random.random() < 0.4:
                truth, noise = patch + 0j, noise.real + 0j
            else:  # the solver takes most of the phase out before the network sees an image
                phase = smooth_phase(patch.shape, new_seed(random), log_uniform(random, 0.3, 2))
                truth = torch.polar(patch, log_uniform(random, 0.03, 0.8) * phase)
            scan_noise = level * random.uniform(0, 0.5)
            patches.append((truth, truth + noise, torch.tensor(level), torch.tensor(scan_noise)))
        truth, *inputs = (torch.stack(part).to(self._device) for part in zip(*patches, strict=True))
        return log_error(network(*inputs)[0], truth)


class RicianLesson:
    """Both stages of the Rician denoiser, each against its own target."""

    def __init__(self, pictures: Pictures, device: torch.device) -> None:
        self._pictures, self._device = pictures, device

    def loss(self, network: nn.Module, random: Random, progress: float) -> Tensor:
        assert isinstance(network, RicianNetwork)
        patches = _patches(random, [self._pictures.draw(random, (200, 270)) for _ in range(2)], 56)
        truth = torch.stack([patch * log_uniform(random, 0.7, 1.2) for patch in patches])
        spans = [(0.05, 0.2) if random.random() < 0.7 else (0.005, 0.3) for _ in patches]
        sigma = torch.tensor([log_uniform(random, *span) for span in spans])
        noisy = truth + 2**0.5 * sigma.view(-1, 1, 1) * complex_noise(random, truth.shape)
        noisy, truth, sigma = (tensor.to(self._device) for tensor in (noisy, truth, sigma))
        # An undersampled scan keeps the noise's bias but only a share of its scatter.
        share = 1.0 if random.random() < 0.7 else random.uniform(0.15, 1.0)
        mean = rician_mean(truth, sigma.view(-1, 1, 1))[0]
        first, second = network.stages(torch.lerp(mean, noisy.abs(), share), sigma, share)
        halfway = torch.lerp(truth, noisy.real.abs(), share)
        return log_error(second, truth) + 0.05 * log_error(first, halfway)
