"""What each network is taught. A lesson gives the loss of one optimiser step."""

from collections.abc import Callable
from random import Random
from typing import Protocol

import torch
from torch import Tensor, nn

from gadgets.mri.algebra import power
from gadgets.mri.phantoms import smooth_phase
from gadgets.solver.architectures import Memory, RicianNetwork
from gadgets.solver.energy import Point
from gadgets.solver.fidelity import fidelity
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.prior import proximal_point
from gadgets.solver.problem import Problem
from gadgets.solver.rician import rician_mean
from gadgets.solver.settings import schedule
from gadgets.tools.training.pictures import Pictures, log_uniform, new_seed, window
from gadgets.tools.training.scans import Scan, complex_noise

# A step that the check would reject is wasted, so the network learns to lower Φ by a margin.
_MARGIN = 0.004
_RISE_COST = 3.0


class Lesson(Protocol):
    def loss(self, network: nn.Module, random: Random, progress: float) -> Tensor:
        """`progress` runs from 0 to 1 over the training."""


def _log_error(estimate: Tensor, truth: Tensor) -> Tensor:
    """The mean over the batch of the log squared error, so that a decibel counts the same on an
    easy scan as on a hard one. People look at the magnitude, so that weighs most."""
    error = (estimate - truth).square() if truth.is_floating_point() else power(estimate - truth)
    if truth.is_complex():
        error = 0.3 * error + 0.7 * ((power(estimate) + 1e-8).sqrt() - truth.abs()).square()
    return (error.flatten(1).mean(1) + 3e-6).log().mean()


def _smooth_value(point: Point) -> Tensor:
    """Φ, rounded off where its slope is infinite."""
    energy = point.energy
    terms = (power(point.coefficients) + 1e-10) ** (energy.exponent / 2)
    return point.misfit.float() / 2 + energy.weight * terms.sum()


class _Episode:
    """One reconstruction in progress, with every network step accepted."""

    def __init__(self, scan: Scan, device: torch.device) -> None:
        noise, scale = torch.tensor([[scan.noise], [scan.scale]], device=device)
        kspace, maps = scan.kspace[None].to(device), scan.maps[None, None].to(device)
        measurement = CartesianSampling(scan.mask).measurement(kspace, maps)
        self.problem = problem = Problem(measurement, noise, scan.settings, scale)
        self.truth = problem.turn(scan.truth.to(device)) * problem.phase[0].conj() / scale
        self.settings = scan.settings
        self.stages = schedule(scan.settings, problem.noise)
        self.image = problem.start.image
        self.memory: Memory = None

    def advance(self, network: nn.Module, passes: int) -> Tensor:
        """Run `passes` iterations, and return their loss with gradients through all of them."""
        energy, losses, rises = self.problem.energy, [], []
        point = energy.at(self.image)
        value = _smooth_value(point)
        stages, self.stages = self.stages[:passes], self.stages[passes:]
        # Clean scans get their further steps only when in use; here they would cost too much.
        effort = self.problem.extra_effort
        effort = effort.plus(self.settings.fidelity_steps - effort.most + min(effort.most, 4))
        for stage in stages:
            pulled = fidelity(point, stage.stiffness, effort)
            estimate, self.memory = network(pulled[0], stage.level, self.problem.noise, self.memory)
            estimate = estimate * self.problem.support[0]
            losses.append(_log_error(estimate, self.truth))
            proposal = estimate.real + 0j if self.settings.real_valued else estimate
            stepped = proposal[None] - stage.step * energy.at(proposal[None]).gradient
            # The prox jumps, and moves little: gradients pass it as if it were the identity.
            shrunk = proximal_point(energy, stepped.detach(), stage.step).image
            point = energy.at(stepped + (shrunk - stepped.detach()))
            value, before = _smooth_value(point), value
            rises.append(((value / before).log() + _MARGIN).clamp(0, 0.1).sum())
        self.image = point.image.detach()
        if self.memory is not None:
            self.memory = (self.memory[0].detach(), self.memory[1].detach())
        # Only the last image is shown to anyone; the earlier ones need only lead to it.
        return losses[-1] + 0.15 * sum(losses[:-1]) + _RISE_COST * sum(rises)


class LoopLesson:
    """Teaches inside the solver's loop, through ever more iterations at a time.

    Short stretches give many updates while the network is new to the loop; long ones then let early
    passes work for later ones. Several scans are kept in progress, so that successive updates
    come from different ones.
    """

    def __init__(
        self,
        simulate: Callable[[Random, Pictures], Scan],
        pictures: Pictures,
        device: torch.device,
    ) -> None:
        self._simulate, self._pictures, self._device = simulate, pictures, device
        self._episodes: dict[int, _Episode] = {}

    def loss(self, network: nn.Module, random: Random, progress: float) -> Tensor:
        passes = 2 if progress < 0.2 else 5 if progress < 0.85 else 10
        place = random.randrange(8)
        if place not in self._episodes or not self._episodes[place].stages:
            self._episodes[place] = _Episode(self._simulate(random, self._pictures), self._device)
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
        return _log_error(network(*inputs)[0], truth)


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
        return _log_error(second, truth) + 0.05 * _log_error(first, halfway)
