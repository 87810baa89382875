"""Teaches the temporal network inside the solver's loop."""

from dataclasses import replace
from random import Random
from typing import Any

import torch
from torch import Tensor, nn

from gadgets.solver.architectures import Memory
from gadgets.solver.fidelity import Effort
from gadgets.solver.prior import proximal_point
from gadgets.solver.settings import Stage, schedule
from gadgets.solver.temporal.problem import SeriesProblem
from gadgets.tools.training.cine.scans import series_scan
from gadgets.tools.training.lessons import log_error, smooth_value
from gadgets.tools.training.pictures import Pictures

_IN_PROGRESS, _BACKWARD_STEPS = 6, 3
_MARGIN, _RISE_COST = 0.004, 3.0


class _Fidelity(torch.autograd.Function):
    """The fidelity module, differentiated as a linear solve in a metric that is held fixed."""

    @staticmethod
    def forward(
        context: Any, image: Tensor, problem: SeriesProblem, stage: Stage, steps: int
    ) -> Any:
        metric = problem.metric(image)
        context.given = metric, problem.energy, stage.stiffness, problem.effort(stage, steps)
        return metric.fidelity(problem.energy.at(image), *context.given[2:])

    @staticmethod
    def backward(context: Any, slope: Tensor) -> Any:
        metric, energy, stiffness, effort = context.given
        # The same solve without data is the derivative, and is symmetric in the metric.
        anchor = replace(energy, samples=torch.zeros_like(energy.samples)).at(
            metric.weigh(slope, 2)
        )
        effort = Effort(effort.steps, min(effort.most, _BACKWARD_STEPS), 0 * effort.precision)
        return metric.weigh(metric.fidelity(anchor, stiffness, effort), -2), None, None, None


class _Episode:
    """The reconstruction of one series in progress, with every network step accepted."""

    def __init__(self, random: Random, pictures: Pictures, device: torch.device) -> None:
        self.problem, self.settings, self.truth = series_scan(random, pictures, device)
        self.stages = schedule(self.settings, self.problem.noise)
        self.image, self.value = self.problem.start.image, self.problem.start.value.float()
        self.memory: Memory = None

    def advance(self, network: nn.Module, passes: int) -> Tensor:
        """Run `passes` iterations, and return their loss with gradients through all of them."""
        problem, energy, image, value = self.problem, self.problem.energy, self.image, self.value
        stages, self.stages = self.stages[:passes], self.stages[passes:]
        loss = torch.zeros_like(value)
        for stage in stages:
            pulled = _Fidelity.apply(image, problem, stage, self.settings.fidelity_steps)
            estimate, self.memory = network(pulled[0], stage.level, problem.noise, self.memory)
            estimate = estimate * problem.support
            stepped = estimate - stage.step * energy.at(estimate).gradient
            # The prox jumps, and moves little: gradients pass it as if it were the identity.
            shrunk = proximal_point(energy, stepped.detach(), stage.step)
            image = stepped + (shrunk.image - stepped.detach())
            before, value = value, shrunk.value.float()
            if value > before * (1 - _MARGIN):  # Only then is the energy's slope worth its cost.
                rise = (smooth_value(energy.at(image)) / before).log() + _MARGIN
                loss = loss + _RISE_COST * rise.clamp(0, 0.1)
            loss = loss + (1 if stage is stages[-1] else 0.1) * log_error(image, self.truth)
        self.image, self.value = image.detach(), value
        if self.memory is not None:
            self.memory = (self.memory[0].detach(), self.memory[1].detach())
        return loss.sum()


class SeriesLesson:
    """As `LoopLesson`, on series."""

    def __init__(self, pictures: Pictures, device: torch.device) -> None:
        self._pictures, self._device = pictures, device
        self._episodes: dict[int, _Episode] = {}

    def loss(self, network: nn.Module, random: Random, progress: float) -> Tensor:
        place = random.randrange(_IN_PROGRESS)
        if place not in self._episodes or not self._episodes[place].stages:
            self._episodes[place] = _Episode(random, self._pictures, self._device)
        return self._episodes[place].advance(network, 2 if progress < 0.6 else 4)
