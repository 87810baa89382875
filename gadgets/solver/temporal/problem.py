"""Brings a series into the form that the loop knows."""

import copy
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from gadgets.lazy import cached_property
from gadgets.mri.algebra import inner
from gadgets.solver.energy import Point
from gadgets.solver.fidelity import Effort
from gadgets.solver.problem import Problem, intensity_scale
from gadgets.solver.settings import Settings, Stage
from gadgets.solver.temporal.encoding import SeriesEncoding
from gadgets.solver.temporal.metric import MotionMetric
from gadgets.solver.temporal.series import Series
from gadgets.solver.temporal.sparsity import SeriesWavelet

# Neighbouring frames do much of what long solves do for a lone image.
_EFFORT_SAVED = 3
# A schedule longer than this does as well with half the steps in each solve.
_LONG_SCHEDULE = 16


def scale_of(series: Series) -> Tensor:
    """The intensity that becomes 1, `[1]`. A frame that lacks the centre would not tell it."""
    average = series.average
    samples = average.samples(torch.ones(1, device=average.maps.device))
    return intensity_scale(average.encoding(average.maps).adjoint(samples)[:, :1])


class SeriesProblem(Problem):
    """The average's problem, spread over the frames: they start from its image, in its phase.

    Args:
        checkpoint: is called often, and may raise to cancel.
        still: the average's image, as `restore` gives it, if that has been solved for.
    """

    def __init__(
        self,
        series: Series,
        noise: Tensor,
        settings: Settings,
        scale: Tensor,
        checkpoint: Callable[[], None] = lambda: None,
        still: Tensor | None = None,
    ) -> None:
        average = copy.copy(series.average)
        average.patience = 1  # Neighbours do for a hard frame what more steps would.
        super().__init__(average, noise, settings, scale)
        self.missing, self.checkpoint = series.missing, checkpoint
        self._long = settings.iterations > _LONG_SCHEDULE
        maps, samples = series.average.maps, series.samples(scale)
        self.frames, self._counts = len(samples), [part.shape[-1] for part in samples]
        encodings = series.encodings(maps * self.phase[:, :, None])
        shape = maps.shape[-2], maps.shape[-1]
        self.energy = replace(
            self._energy(settings),
            encoding=SeriesEncoding(encodings, self._counts, checkpoint),
            samples=torch.cat(list(samples), dim=-1),
            wavelet=SeriesWavelet(shape, maps.device, settings.wavelet, self.frames),
        )
        start = self.start.image if average.missing else self._dimmed(self.start.image)
        if still is not None:
            start = self._dimmed(self._in_own_terms(still))
        start, self.phase, self.support = (
            one.repeat(1, self.frames, 1, 1) for one in (start, self.phase, self.support)
        )
        self.energy = series.average.for_iterations(self.energy, start)
        self.start = self.energy.at(start)

    @cached_property
    def extra_effort(self) -> Effort:
        effort = super().extra_effort
        steps, most = effort.steps // _EFFORT_SAVED, effort.most // _EFFORT_SAVED
        return Effort(steps, most, effort.precision)

    def effort(self, stage: Stage, steps: int) -> Effort:
        return self.extra_effort.plus(-(-steps // 2) if self._long else steps)

    def pulled(self, point: Point, stage: Stage, steps: int) -> Tensor:
        return self.metric(point.image).fidelity(point, stage.stiffness, self.effort(stage, steps))

    def metric(self, image: Tensor) -> MotionMetric:
        return MotionMetric(image, self.frames, self.measurement.missing)

    def zero_filled_frames(self) -> Tensor:
        """As `restore` would give them; `zero_filled` is the average's."""
        return self.restore(self.energy.zero_filled)

    def fits(self, restored: Tensor) -> list[tuple[float, float]]:
        """‖Ex − y‖² and ‖y‖² of each frame, for images as `restore` gives them."""
        point = self.energy.at(self._in_own_terms(restored))
        misfits, signals = (
            torch.cat([inner(part, part) for part in whole.split(self._counts, -1)]).tolist()
            for whole in (point.residual, self.energy.samples)
        )
        return list(zip(misfits, signals, strict=True))

    def _in_own_terms(self, restored: Tensor) -> Tensor:
        return self.turn(restored) * self.phase.conj() * (1 / self.scale)
