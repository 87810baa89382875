"""Solves a series, with all that is asked for beside its images."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gadgets.errors import WeightsError
from gadgets.mri.combination import combine_coils, root_sum_of_squares
from gadgets.solver.estimate import Trial, error_map
from gadgets.solver.loop import Observer
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.measurements.curved import CurvedSampling
from gadgets.solver.network import Network
from gadgets.solver.problem import Problem
from gadgets.solver.reconstruction import solve
from gadgets.solver.settings import Settings, network_free, quick
from gadgets.solver.temporal.architecture import TemporalNetwork
from gadgets.solver.temporal.cartesian import CartesianSeries
from gadgets.solver.temporal.curved import CurvedSeries
from gadgets.solver.temporal.problem import SeriesProblem, scale_of
from gadgets.solver.temporal.series import Series
from gadgets.solver.weights import load_weights
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.planes import Plane
from gadgets.stages.recon.properties import NO_WEIGHTS
from gadgets.stages.recon.solving import Method, Solved, one_image
from gadgets.stages.temporal.message import KSpaceSeries

# An average that lacks more of k-space than corners or partial Fourier leave out is aliased.
_ALIASED = 0.35
_INCOMPLETE = "this image is incomplete"
_FILLED = (
    "the lines that this image lacks were filled in from its neighbours in time, so it may show "
    "their motion; check it against them before measuring on it"
)


def labelled(frame: KSpaceBuffer, series: KSpaceSeries) -> KSpaceBuffer:
    """`frame` with meta that say which frames it was solved with."""
    numbers = series.numbers()
    meta = frame.meta | {"CSMRI_Temporal": [series.counter, str(numbers[0]), str(numbers[-1])]}
    warnings = frame.meta.get("CSMRI_Warning", [])
    if any(warning.startswith(_INCOMPLETE) for warning in warnings):
        meta["CSMRI_Warning"] = [*warnings, _FILLED]
    return replace(frame, meta=meta)


@dataclass(frozen=True)
class Methods:
    """How series are solved.

    Attributes:
        moving: the method with a temporal network, or none.
        still: the one for single images. Where all frames lack the same samples, time cannot fill
            those in, so it first reconstructs their average.
    """

    moving: Method
    still: Method


def series_method(still: Method, source: str, device: torch.device) -> tuple[Methods, str]:
    """The methods with the temporal network in `source`, and that file's checksum."""
    if still.network is None:
        return Methods(still, still), NO_WEIGHTS
    if source.lower() == NO_WEIGHTS:
        plain = replace(still, network=None, settings=network_free(still.settings))
        return Methods(plain, plain), NO_WEIGHTS
    weights = load_weights(source, device)
    if not isinstance(weights.network, TemporalNetwork):
        raise WeightsError(
            f"{source} is no network for temporal_weights; make one with csmri train "
            "--recipe temporal"
        )
    return Methods(replace(still, network=weights.network), still), weights.checksum


class SeriesSolver:
    """Solves `planes`, one for each frame."""

    def __init__(self, methods: Methods, planes: Sequence[Plane]) -> None:
        self._still = methods.still
        self._method, self._colouring = methods.moving, planes[0].colouring
        self._frames = len(planes)
        # The median, since a frame with few lines tells its noise badly.
        self._noise = torch.stack([plane.noise for plane in planes]).median()[None]
        self._series = _series(planes)
        self._scale = scale_of(self._series)

    def solve(self, observer: Observer) -> list[Solved]:
        method, series = self._method, self._series
        problem = self._problem(series, method.settings, method.network is not None)
        solution = solve(problem, method.settings, method.network, None, observer)
        images = {"reconstruction": self._shown(series, problem, solution.images)}
        if method.companions & {"network_share", "error_map"}:
            share = torch.zeros_like(images["reconstruction"].real)
            if method.network:
                plain = self._solved(series, network_free(method.settings), None)
                share = images["reconstruction"].abs() - plain.abs()
            if "network_share" in method.companions:
                images["network_share"] = share + 0j
        if "zero_filled" in method.companions:
            images["zero_filled"] = self._shown(
                series, problem, problem.zero_filled_frames(), False
            )
        frames = self._by_frame(problem.turn(solution.images))
        if "error_map" in method.companions:
            trial = self._rehearse(frames, whole=True)
            images["error_map"] = problem.turn(error_map(trial, problem.turn(share))) + 0j
        trials: list[Trial | None] = [None] * self._frames
        if method.error_estimate:
            trial = self._rehearse(frames, whole=False)
            trials = [
                Trial(*pair, trial.ease) for pair in zip(trial.image, trial.reference, strict=True)
            ]
        return [
            Solved(
                {role: each[index] for role, each in images.items()},
                replace(solution.certificates[0], data_residual=(misfit / (signal or 1)) ** 0.5),
                signal,
                trials[index],
            )
            for index, (misfit, signal) in enumerate(problem.fits(solution.images))
        ]

    def _problem(self, series: Series, settings: Settings, learned: bool) -> SeriesProblem:
        still, start = self._still, None
        if series.average.missing > _ALIASED:
            network = still.network if learned else None
            brief = quick(still.settings if network else network_free(settings))
            average = Problem(series.average, self._noise, brief, self._scale)
            start = solve(average, brief, network, None, still.pause).images
        return SeriesProblem(series, self._noise, settings, self._scale, still.checkpoint, start)

    def _solved(self, series: Series, settings: Settings, network: Network | None) -> Tensor:
        problem = self._problem(series, settings, network is not None)
        return self._shown(series, problem, solve(problem, settings, network).images)

    def _by_frame(self, images: Tensor) -> Tensor:
        return images[0].unflatten(0, (self._frames, -1))

    def _shown(
        self, series: Series, problem: SeriesProblem, images: Tensor, restore: bool = True
    ) -> Tensor:
        """The solver's `images` as `[frame, y, x]`, without the whitening found in the data."""
        if self._colouring is None:
            return one_image(self._by_frame(images))
        frames = []
        restore &= self._method.restores_samples
        for index, image in enumerate(self._by_frame(problem.turn(images))):
            self._method.checkpoint()
            coil_images = series.coil_images(index, image[None], float(restore))
            frames.append(combine_coils(coil_images, series.average.maps, self._colouring[None]))
        return one_image(problem.turn(torch.cat(frames)))

    def _rehearse(self, frames: Tensor, whole: bool) -> Trial:
        references = []
        colouring = None if self._colouring is None else self._colouring[None]

        def witness(coil_images: Tensor, maps: Tensor) -> None:
            self._method.checkpoint()
            references.append(root_sum_of_squares(coil_images, maps, colouring))

        again = self._series.rehearsal(frames, self._noise, whole, witness)
        images = self._solved(again, quick(self._method.settings), self._method.network)
        return Trial(images.abs().double(), torch.cat(references), ease=1.0)


def _series(planes: Sequence[Plane]) -> Series:
    maps = planes[0].maps.contiguous()
    masks = [each.sampling.mask for each in planes if isinstance(each.sampling, CartesianSampling)]
    if masks:
        return CartesianSeries([plane.samples for plane in planes], masks, maps)
    return CurvedSeries(
        [
            plane.sampling.measurement(plane.samples[None], maps[None])
            for plane in planes
            if isinstance(plane.sampling, CurvedSampling)
        ]
    )


def as_sampled_together(planes: Sequence[Plane]) -> Sequence[Plane]:
    """`planes` for judging their images: a lattice that moves does not fold as one frame's does."""
    masks = [each.sampling.mask for each in planes if isinstance(each.sampling, CartesianSampling)]
    if not masks:
        return planes
    union, judged = torch.stack(masks).any(0), []
    for plane in planes:
        sampling = CartesianSampling(union)
        sampling.count = plane.sampling.count
        judged.append(replace(plane, sampling=sampling))
    return judged
