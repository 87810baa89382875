"""The gadget that solves for the image."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice

import torch
from torch import Tensor

from gadgets import __version__
from gadgets.compute.cores import CORE_COUNT
from gadgets.compute.gadget import batch_size, halving
from gadgets.errors import ConfigError, InputError, WeightsError
from gadgets.mri.algebra import inner, power
from gadgets.solver.architectures import RicianNetwork
from gadgets.solver.certificate import Certificate, combine
from gadgets.solver.problem import Problem
from gadgets.solver.reconstruction import solve
from gadgets.solver.settings import network_free
from gadgets.solver.weights import load_weights
from gadgets.stages.messages import KSpaceBuffer, ReconstructedImage
from gadgets.stages.recon.certification import certificate_meta, doubts
from gadgets.stages.recon.planes import Plane, planes_of, split_planes, with_noise_level
from gadgets.stages.recon.properties import NO_WEIGHTS, ReconProperties


@dataclass(frozen=True)
class _Solved:
    """A plane's images `[row, column]` by role, and its ‖y‖²."""

    images: dict[str, Tensor]
    certificate: Certificate
    signal: float


class IterativeReconGadget(ReconProperties):
    """Reconstructs each buffer by fidelity, network, check and prior steps, and certifies it.

    A volume is solved as its ky-kz planes, on one intensity scale.
    """

    handles = (KSpaceBuffer,)

    def start(self) -> None:
        super().start()
        sources = {"weights": self.weights, "rician_weights": self.rician_weights}
        loaded = {
            name: load_weights(source, self.target)
            for name, source in sources.items()
            if source.lower() != NO_WEIGHTS
        }
        for name, weights in loaded.items():
            if isinstance(weights.network, RicianNetwork) != (name == "rician_weights"):
                other = next(key for key in sources if key != name)
                raise WeightsError(f"{sources[name]} is no network for {name}; give it as {other}")
        if self.critical_iterations and "rician_weights" in loaded:
            raise ConfigError(
                "the Rician model has no run to a critical point; set critical_iterations=0"
            )
        networks = {name: weights.network for name, weights in loaded.items()}
        rician = networks.get("rician_weights")
        self._network = networks.get("weights")
        self._rician = rician if isinstance(rician, RicianNetwork) else None
        self._checksums = [weights.checksum for weights in loaded.values()] or [NO_WEIGHTS]

    def batch_limit(self) -> int:
        return 32 if self.target.type == "cuda" else 2 * CORE_COUNT

    def process(self, buffer: KSpaceBuffer) -> Iterator[ReconstructedImage]:
        return self.process_batch([buffer])

    def process_batch(self, messages: Sequence[KSpaceBuffer]) -> Iterator[ReconstructedImage]:
        ready: list[tuple[KSpaceBuffer, list[Plane]]] = []
        try:
            for item in self.each(self._prepare, messages):
                ready.append(item)
        except InputError:  # The buffers before a bad one still get their images.
            yield from self._reconstruct(ready)
            raise
        yield from self._reconstruct(ready)

    def _prepare(self, buffer: KSpaceBuffer) -> tuple[KSpaceBuffer, list[Plane]]:
        maps = None if buffer.maps is None else self.move(buffer.maps)
        buffer = with_noise_level(replace(buffer, data=self.move(buffer.data), maps=maps))
        return buffer, split_planes(buffer)

    def _reconstruct(
        self, ready: list[tuple[KSpaceBuffer, list[Plane]]]
    ) -> Iterator[ReconstructedImage]:
        batches: list[list[Plane]] = []
        groups = [planes for _, planes in ready]
        if self.target.type != "cpu":  # On a CPU, slices go to cores of their own instead.
            groups = [list(alike) for _, alike in groupby(chain(*groups), Plane.kind)]
        for group in groups:
            size = batch_size(self.target, group[0].working_bytes(self.views))
            batches += [group[first : first + size] for first in range(0, len(group), size)]
        results = self.each(lambda batch: halving(self._solve, batch), batches, spread=True)
        solved = (item for result in results for item in result)
        for buffer, planes in ready:
            yield from self._images(buffer, planes[0], list(islice(solved, len(planes))))

    def _solve(self, planes: Sequence[Plane]) -> list[_Solved]:
        settings = self.solver_settings()
        samples, maps, noise, scale = (
            torch.stack([getattr(plane, name) for plane in planes])
            for name in ("samples", "maps", "noise", "scale")
        )
        problem = Problem(planes[0].sampling.measurement(samples, maps), noise, settings, scale)

        def observe(iteration: int, energies: Tensor, verdicts: Tensor) -> None:
            self.stop_if_cancelled()
            if self.target.type == "cpu":  # Reading them from a GPU would stall it.
                for plane, energy, taken in zip(planes, energies, verdicts, strict=True):
                    self._report(plane, iteration, float(energy), bool(taken))

        solution = solve(problem, settings, self._network, self._rician, observe)
        images = {"reconstruction": _one_image(solution.images)}
        if self.network_share:
            plain = solution
            if self._network or self._rician:
                plain = solve(problem, network_free(settings), None)
            share = images["reconstruction"].abs() - _one_image(plain.images).abs()
            images["network_share"] = share + 0j
        if self.zero_filled:
            images["zero_filled"] = _one_image(problem.zero_filled)
        signals = inner(problem.energy.samples, problem.energy.samples).tolist()
        return [
            _Solved({role: batch[index] for role, batch in images.items()}, *facts)
            for index, facts in enumerate(zip(solution.certificates, signals, strict=True))
        ]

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
        self, buffer: KSpaceBuffer, first: Plane, solved: list[_Solved]
    ) -> Iterator[ReconstructedImage]:
        signals = [item.signal for item in solved]
        certificate = combine([item.certificate for item in solved], signals)
        if self.target.type != "cpu":
            for index, taken in enumerate(certificate.accepted, 1):
                self._report(replace(first, leads=True), index, certificate.energy[index], taken)
        coils, count = len(buffer.data), first.sampling.count * len(solved)
        noise = float(first.noise / first.scale) * math.sqrt(coils * count)
        noise_share = noise / math.sqrt(sum(signals) or 1.0)
        warnings = doubts(certificate, self.solver_settings(), first.sampling, coils, noise_share)
        for warning in warnings:
            self.context.warn(f"slice {first.slice}: {warning}")
        meta = {
            **buffer.meta,
            **certificate_meta(certificate),
            "CSMRI_NoiseLevel": [f"{buffer.noise_level:.6g}"],
            "CSMRI_Weights": self._checksums,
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


def _one_image(images: Tensor) -> Tensor:
    """`[batch, set, y, x]` as the root sum of squares of the sets, with the phase of the first."""
    if images.shape[1] == 1:
        return images[:, 0]
    return torch.polar(power(images).sum(1).sqrt(), images[:, 0].angle())
