"""The gadget that solves for the image."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gadgets import __version__
from gadgets.compute.cores import CORE_COUNT
from gadgets.compute.gadget import stop_if_cancelled
from gadgets.compute.memory import batch_size, halving, out_of_memory
from gadgets.errors import ConfigError, InputError, WeightsError
from gadgets.solver.architectures import RicianNetwork
from gadgets.solver.certificate import combine
from gadgets.solver.estimate import estimate_error
from gadgets.solver.loop import Observer
from gadgets.solver.settings import for_easy_scans
from gadgets.solver.temporal.architecture import TemporalNetwork
from gadgets.solver.weights import load_weights
from gadgets.stages.messages import KSpaceBuffer, ReconstructedImage
from gadgets.stages.recon.certification import certificate_meta, doubts, error_doubts
from gadgets.stages.recon.planes import (
    Plane,
    planes_of,
    split_planes,
    with_noise_level,
    with_spare_iterations,
)
from gadgets.stages.recon.properties import COMPANIONS, NO_WEIGHTS, ReconProperties
from gadgets.stages.recon.solving import Method, Solved, interruptible
from gadgets.stages.temporal.message import KSpaceSeries
from gadgets.stages.temporal.solving import (
    Methods,
    SeriesSolver,
    as_sampled_together,
    labelled,
    series_method,
)


class _Solvers(NamedTuple):
    """The methods with their networks on one device, and the checksums of their weights."""

    method: Method
    checksums: list[str]
    series: Methods
    series_checksum: str


class IterativeReconGadget(ReconProperties):
    """Reconstructs each buffer by fidelity, network, check and prior steps, and certifies it.

    A volume is solved as its ky-kz planes, on one intensity scale.
    """

    handles = (KSpaceBuffer, KSpaceSeries)

    def start(self) -> None:
        super().start()
        # An odd slice at the end of a batch would leave the other cores idle.
        self.batch_step = CORE_COUNT if self.target.type == "cpu" else 1
        self._solvers: dict[torch.device, _Solvers] = {}
        try:
            self._solvers[self.target] = self._load()  # Bad weights fail before the scan comes.
        except RuntimeError as error:
            if not out_of_memory(error):  # A full GPU is tried again with each buffer.
                raise

    @property
    def _solver(self) -> _Solvers:
        return self._solvers[self.target]

    def _load(self) -> _Solvers:
        sources = {"weights": self.weights, "rician_weights": self.rician_weights}
        loaded = {
            name: load_weights(source, self.target)
            for name, source in sources.items()
            if source.lower() != NO_WEIGHTS
        }
        for name, weights in loaded.items():
            if isinstance(weights.network, TemporalNetwork):
                raise WeightsError(
                    f"{sources[name]} is no network for {name}; give it as temporal_weights"
                )
            if isinstance(weights.network, RicianNetwork) != (name == "rician_weights"):
                other = next(key for key in sources if key != name)
                raise WeightsError(f"{sources[name]} is no network for {name}; give it as {other}")
        if self.critical_iterations and "rician_weights" in loaded:
            raise ConfigError(
                "the Rician model has no run to a critical point; set critical_iterations=0"
            )
        networks = {name: weights.network for name, weights in loaded.items()}
        rician = networks.get("rician_weights")
        # Not a method of ours: that cycle would keep a cancelled scan's buffers for the collector.
        checkpoint = partial(stop_if_cancelled, self.context)
        method = Method(
            self.solver_settings(),
            interruptible(networks.get("weights"), checkpoint),
            rician if isinstance(rician, RicianNetwork) else None,
            self.error_estimate,
            frozenset(role for role in COMPANIONS if getattr(self, role)),
            checkpoint,
        )
        checksums = [weights.checksum for weights in loaded.values()] or [NO_WEIGHTS]
        return _Solvers(
            method, checksums, *series_method(method, self.temporal_weights, self.target)
        )

    def batch_limit(self) -> int:
        return 32 if self.target.type == "cuda" else 2 * CORE_COUNT

    def process(self, buffer: KSpaceBuffer | KSpaceSeries) -> Iterator[object]:
        return self.process_batch([buffer])

    def compute(self, messages: Sequence[Any]) -> Iterator[ReconstructedImage]:
        if self.target not in self._solvers:
            self._solvers[self.target] = self._load()
        for joint, run in groupby(messages, lambda message: isinstance(message, KSpaceSeries)):
            yield from (self._process_series if joint else self._process_buffers)(list(run))

    def _process_series(self, messages: Sequence[KSpaceSeries]) -> Iterator[ReconstructedImage]:
        def solve(series: KSpaceSeries) -> list[ReconstructedImage]:
            maps = series.parts[0].maps
            maps = None if maps is None else self.move(maps)
            ready = [self._prepare(replace(frame, maps=maps)) for frame in series.parts]
            planes = [planes[0] for _, planes in ready]
            solved = SeriesSolver(self._solver.series, planes).solve(self._observer(planes[:1]))
            planes = list(as_sampled_together(planes))
            return [
                image
                for index in series.wanted
                for image in self._images(
                    labelled(ready[index][0], series),
                    planes[index],
                    [solved[index]],
                    [self._solver.series_checksum],
                )
            ]

        return chain.from_iterable(self.each(solve, messages, spread=True))

    def _process_buffers(self, messages: Sequence[KSpaceBuffer]) -> Iterator[ReconstructedImage]:
        def prepare(message: KSpaceBuffer) -> tuple[KSpaceBuffer, list[Plane]]:
            buffer, planes = self._prepare(message)
            if self._solver.method.can_hurry:
                planes = with_spare_iterations(planes)
            return buffer, planes

        ready: list[tuple[KSpaceBuffer, list[Plane]]] = []
        try:
            for item in self.each(prepare, messages):
                ready.append(item)
        except InputError:  # The buffers before a bad one still get their images.
            yield from self._reconstruct(ready)
            raise
        yield from self._reconstruct(ready)

    def _prepare(self, buffer: KSpaceBuffer) -> tuple[KSpaceBuffer, list[Plane]]:
        self.stop_if_cancelled()
        buffer = with_noise_level(self.admit(buffer))
        return buffer, split_planes(buffer)

    def _reconstruct(
        self, ready: list[tuple[KSpaceBuffer, list[Plane]]]
    ) -> Iterator[ReconstructedImage]:
        batches: list[list[Plane]] = []
        runs = [planes for _, planes in ready]
        if self.target.type != "cpu":  # On a CPU, slices go to cores of their own instead.
            runs = [list(chain(*runs))]
        for group in (list(alike) for run in runs for _, alike in groupby(run, Plane.kind)):
            size = batch_size(self.target, group[0].working_bytes(self.views))
            batches += [group[first : first + size] for first in range(0, len(group), size)]
        results = self.each(lambda batch: halving(self._solve, batch), batches, spread=True)
        solved = (item for result in results for item in result)
        for buffer, planes in ready:
            yield from self._images(
                buffer, planes[0], list(islice(solved, len(planes))), self._solver.checksums
            )

    def _solve(self, planes: Sequence[Plane]) -> list[Solved]:
        method = self._solver.method
        method = replace(method, settings=for_easy_scans(method.settings, planes[0].spare))
        return method.solve(planes, self._observer(planes))

    def _observer(self, planes: Sequence[Plane]) -> Observer:
        def observe(iteration: int, energies: Tensor, verdicts: Tensor) -> None:
            self.stop_if_cancelled()
            if self.target.type == "cpu":  # Reading them from a GPU would stall it.
                for plane, energy, taken in zip(planes, energies, verdicts, strict=True):
                    self._report(plane, iteration, float(energy), bool(taken))

        return observe

    def _report(self, plane: Plane, iteration: int, energy: float, accepted: bool) -> None:
        if plane.leads:
            self.context.emit(
                "iteration",
                slice=plane.slice,
                iteration=iteration,
                energy=energy,
                accepted=accepted,
            )

    def _images(
        self, buffer: KSpaceBuffer, first: Plane, solved: list[Solved], checksums: list[str]
    ) -> Iterator[ReconstructedImage]:
        signals = [item.signal for item in solved]
        certificate = combine([item.certificate for item in solved], signals)
        if self.target.type != "cpu":
            for index, taken in enumerate(certificate.accepted, 1):
                self._report(replace(first, leads=True), index, certificate.energy[index], taken)
        trials = [item.trial for item in solved if item.trial]
        estimate = estimate_error(trials) if trials else None
        warnings = doubts(certificate, self._solver.method.settings, first, signals)
        if estimate is not None:
            warnings += error_doubts(estimate, trials, first, "CSMRI_Warning" in buffer.meta)
        for warning in warnings:
            self.context.warn(f"slice {first.slice}: {warning}")
        meta = {
            **buffer.meta,
            **({} if estimate is None else {"CSMRI_ErrorEstimate": [f"{estimate:.4f}"]}),
            **certificate_meta(certificate),
            "CSMRI_NoiseLevel": [f"{buffer.noise_level:.6g}"],
            "CSMRI_Weights": checksums,
            "CSMRI_Version": [__version__],
            "CSMRI_Settings": [json.dumps(self.settings())],
        }
        if warnings:
            meta["CSMRI_Warning"] = [*buffer.meta.get("CSMRI_Warning", []), *warnings]
        for role in solved[0].images:
            pixels = planes_of(buffer).volume(torch.stack([item.images[role] for item in solved]))
            if not pixels.isfinite().all():
                raise InputError(
                    f"slice {first.slice} came out with values that are not finite; scale the "
                    "data to within 1e±30"
                )
            yield ReconstructedImage(pixels, buffer.line, buffer.field_of_view, dict(meta), role)
