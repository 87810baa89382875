"""Solves a batch of planes, with all that is asked for beside the image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from gadgets.mri.algebra import inner, magnitude
from gadgets.mri.combination import combine_coils
from gadgets.solver.architectures import Memory, RicianNetwork
from gadgets.solver.certificate import Certificate
from gadgets.solver.estimate import Trial, error_map, rehearse
from gadgets.solver.loop import Observer
from gadgets.solver.measurements import Measurement
from gadgets.solver.network import Network
from gadgets.solver.prior import LONGEST_STEP
from gadgets.solver.problem import Problem
from gadgets.solver.reconstruction import solve
from gadgets.solver.settings import Settings, for_easy_scans, network_free, quick, shortened
from gadgets.stages.recon.planes import Plane


@dataclass(frozen=True)
class Solved:
    """What became of one plane.

    Attributes:
        images: complex64 `[row, column]`, by role.
        signal: ‖y‖² on the solver's scale.
        trial: its rehearsal, if it had one.
    """

    images: dict[str, Tensor]
    certificate: Certificate
    signal: float
    trial: Trial | None


@dataclass(frozen=True)
class Method:
    """How planes are solved; `IterativeReconGadget` documents the flags as properties.

    Attributes:
        companions: the roles of the images that are wanted beside the reconstruction.
        checkpoint: is called between pieces of work, and may raise to cancel.
    """

    settings: Settings
    network: Network | None
    rician: RicianNetwork | None
    error_estimate: bool
    companions: frozenset[str]
    checkpoint: Callable[[], None]

    @property
    def restores_samples(self) -> bool:
        """Whether the measured samples go back into an image that was whitened from its data.

        Whoever asks for a smoother, a real or a converged image does not want their noise back.
        """
        settings = self.settings
        other_image = settings.critical_iterations or settings.real_valued or self.rician
        return settings.last_step >= LONGEST_STEP and not other_image

    @property
    def can_hurry(self) -> bool:
        """Whether an easy scan would get the shorter schedule, which suits only the network."""
        settings = self.settings
        other_model = settings.variant == "fidelity_prior" or settings.real_valued or self.rician
        return bool(self.network) and not other_model and for_easy_scans(settings, 1) != settings

    def solve(self, planes: Sequence[Plane], observer: Observer) -> list[Solved]:
        batch = _Batch(self, planes)
        problem = batch.problem(batch.measurement, self.settings)
        solution = solve(problem, self.settings, self.network, self.rician, observer)
        image = one_image(batch.shown(problem, solution.images))
        images = {"reconstruction": image}
        if self.companions & {"network_share", "error_map"}:
            share = torch.zeros_like(image.real)
            if self.network or self.rician:
                plain = solve(problem, network_free(self.settings), None, None, self.pause)
                share = image.abs() - one_image(batch.shown(problem, plain.images)).abs()
            if "network_share" in self.companions:
                images["network_share"] = share + 0j
        if "zero_filled" in self.companions:
            images["zero_filled"] = one_image(batch.shown(problem, problem.zero_filled, False))
        if "error_map" in self.companions:
            trial = batch.rehearse(solution.images, whole=True)
            images["error_map"] = problem.turn(error_map(trial, problem.turn(share))) + 0j
        trials = self._trials(batch, solution.images)
        signals = inner(problem.energy.samples, problem.energy.samples).tolist()
        return [
            Solved({role: each[index] for role, each in images.items()}, *facts, trials.get(index))
            for index, facts in enumerate(zip(solution.certificates, signals, strict=True))
        ]

    def pause(self, *_: object) -> None:
        """The observer of solves whose progress is nobody's concern."""
        self.checkpoint()

    def _trials(self, batch: "_Batch", images: Tensor) -> dict[int, Trial]:
        """One plane at a time, since each picks its own strips."""
        trials = {}
        for index, plane in enumerate(batch.planes):
            if self.error_estimate and plane.rehearsed:
                alone = batch if len(batch.planes) == 1 else _Batch(self, [plane])
                trials[index] = alone.rehearse(
                    images[index : index + 1], plane.rehearsed == "whole"
                )
        return trials


def interruptible(network: Network | None, checkpoint: Callable[[], None]) -> Network | None:
    """`network` with a `checkpoint` before each pass: eight views of a large image take seconds."""
    if network is None:
        return None

    def checked(*inputs: Any) -> tuple[Tensor, Memory]:
        checkpoint()
        return network(*inputs)

    return checked


class _Batch:
    """Planes of one kind as tensors."""

    def __init__(self, method: Method, planes: Sequence[Plane]) -> None:
        self._method, self.planes = method, planes
        samples, maps, self._noise, self._scale = (
            torch.stack([getattr(plane, name) for plane in planes])
            for name in ("samples", "maps", "noise", "scale")
        )
        self.measurement = planes[0].sampling.measurement(samples, maps)
        colourings = [plane.colouring for plane in planes if plane.colouring is not None]
        self._colouring = torch.stack(colourings) if colourings else None

    def problem(self, measurement: Measurement, settings: Settings) -> Problem:
        return Problem(measurement, self._noise, settings, self._scale)

    def shown(self, problem: Problem, images: Tensor, restore: bool = True) -> Tensor:
        """`images` `[batch, set, y, x]` without the whitening that was found in the data."""
        if self._colouring is None:
            return images
        measurement = problem.measurement
        restore &= self._method.restores_samples
        coil_images = measurement.coil_images(problem.turn(images), float(restore))
        return problem.turn(combine_coils(coil_images, measurement.maps, self._colouring))

    def rehearse(self, images: Tensor, whole: bool) -> Trial:
        method, settings = self._method, quick(self._method.settings)

        def reconstruct(measurement: Measurement) -> Tensor:
            problem = self.problem(measurement, settings)
            # Strips are too small to keep two cores busy, so each iteration costs dearly.
            schedule = settings if whole else shortened(settings, problem.is_hard)
            solution = solve(problem, schedule, method.network, None, method.pause)
            return self.shown(problem, solution.images)

        images = images.mT if self.measurement.transposed else images
        return rehearse(self.measurement, images, self._noise, self._colouring, whole, reconstruct)


def one_image(images: Tensor) -> Tensor:
    """`[batch, set, y, x]` as the root sum of squares of the sets, with the phase of the first."""
    if images.shape[1] == 1:
        return images[:, 0]
    return torch.polar(magnitude(images).float(), images[:, 0].angle())
