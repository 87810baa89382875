"""The receivers' noise: measured from the noise lines, and then used for the scan's buffers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition

if TYPE_CHECKING:
    import torch
    from torch import Tensor

_DEFAULT_BANDWIDTH = 0.793
_MAX_CHANNELS = 1024  # what an acquisition's channel mask can name
_DEAD_POWER = 1e-6  # of the median channel's
_NO_IMAGING = flags.ANY_NOT_IMAGE_DATA | flags.SURFACE_COIL_CORRECTION
_MISSING_NOISE = (
    "the noise scan that the header names did not come, so the coils are not whitened from it and "
    "the noise is estimated; send it first, or give it with --noise"
)
_LATE_NOISE = (
    "noise lines came only after the first image was sent, so they are not used; put them first, "
    "or set AcquisitionBuffer.send_early=false"
)


@dataclass(frozen=True)
class Whitening:
    """How to whiten a scan. The buffer gadget applies it, to many lines in one product.

    Attributes:
        scatter: complex128 `[coil, coil]`, the sum of x xᴴ over the noise `samples`.
        dwell_us: their dwell time; 0 if it is unknown.
        bandwidth: the receiver's noise bandwidth, relative to its sampling rate.
        gpu: where Cartesian k-space is whitened, if not on the host.
    """

    scatter: np.ndarray
    samples: int
    dwell_us: float
    bandwidth: float
    gpu: "torch.device | None" = None

    @cached_property
    def dead(self) -> list[int]:
        """The channels with next to no noise, which cannot be on."""
        power = self.scatter.diagonal().real
        return np.flatnonzero(power <= _DEAD_POWER * np.median(power[power > 0])).tolist()

    @property
    def matrix(self) -> "Tensor":
        """Complex64 `[live coil, coil]`."""
        return self._solved[0]

    def level_at(self, dwell_us: float) -> float:
        """The RMS of the complex noise in a whitened sample of a line with this dwell time."""
        level = self._solved[1]
        if not (0 < self.dwell_us < np.inf and 0 < dwell_us < np.inf):
            return level
        return level * (self.dwell_us / (self.bandwidth * dwell_us)) ** 0.5

    @cached_property
    def _solved(self) -> tuple["Tensor", float]:
        # Late, since another noise line may outdate this, and a rehearsal does without torch.
        import torch

        from gadgets.mri.whitening import whitening_matrix

        covariance = self.scatter / max(1, self.samples - 1)
        covariance[self.dead] = covariance[:, self.dead] = 0
        return whitening_matrix(torch.from_numpy(covariance), self.samples)


class MissingNoise:
    """The header names a noise scan, and no noise lines came before the first image line."""


class NoiseMeter:
    """Sums up the noise lines, for each channel count: a noise scan may cover the body coil too."""

    def __init__(self, header: Header | None) -> None:
        self._header = header or Header()
        self._sums: dict[int, Whitening] = {}
        self._changed: set[int] = set()
        self._imaging = False

    def process(self, line: Acquisition) -> Iterator[Acquisition | Whitening | MissingNoise]:
        """Pass on the line, unless it is noise before the scan, behind any news of the noise."""
        bits = int(line.header["flags"])
        if bits & flags.NOISE:
            if not self._imaging:
                self._add(line)
                return
            with suppress(InputError):  # The scan has done without this line so far.
                self._add(line)
        elif not (self._imaging or bits & _NO_IMAGING):
            self._imaging = True
            if self._header.noise_dependency and not self._sums:
                yield MissingNoise()
        while self._changed and self._imaging:
            yield self._sums[self._changed.pop()]
        yield line

    def _add(self, line: Acquisition) -> None:
        coils, length = line.data.shape
        if coils > _MAX_CHANNELS or len(self._sums) > 8:
            raise InputError(
                f"a noise line has {coils} channels; give at most {_MAX_CHANNELS}, and keep the "
                "count the same"
            )
        start, stop = int(line.header["discard_pre"]), length - int(line.header["discard_post"])
        samples = line.data[:, start : max(0, stop)].astype(np.complex128)
        if not np.isfinite(samples).all():
            raise InputError("a noise line holds NaN or infinite samples; export the scan again")
        if not (count := int(samples.any(axis=0).sum())):
            return
        dwell, scatter = float(line.header["sample_time_us"]), _scatter(samples)
        if so_far := self._sums.get(coils):
            known = 0 < dwell < np.inf and 0 < so_far.dwell_us < np.inf
            scatter = so_far.scatter + (dwell / so_far.dwell_us if known else 1) * scatter
            self._sums[coils] = replace(so_far, scatter=scatter, samples=so_far.samples + count)
        else:
            given = self._header.noise_bandwidth
            bandwidth = given if given and given > 0 else _DEFAULT_BANDWIDTH
            self._sums[coils] = Whitening(scatter, count, dwell, bandwidth)
        self._changed.add(coils)


def _scatter(samples: np.ndarray) -> np.ndarray:
    """As dot products: after one of matrices, OpenBLAS's threads keep the other cores spinning."""
    return (samples[:, None, None] @ samples.conj()[..., None])[..., 0, 0]


class ScanNoise:
    """The whitening of a scan. The first buffer fixes it, so that a series has one scale."""

    def __init__(self) -> None:
        self._whitenings: dict[int, Whitening] = {}  # by channel count
        self._fixed = False
        self._lack: str | None = None

    def add(self, message: Whitening | MissingNoise) -> str | None:
        """Take what a `NoiseMeter` found. Returns a warning if it comes too late."""
        if isinstance(message, MissingNoise):
            self._lack = _MISSING_NOISE
        elif not self._fixed:
            self._whitenings[len(message.scatter)] = message
        elif not self._whitenings:
            self._lack = _LATE_NOISE
            return _LATE_NOISE
        return None

    def use(self, coils: int) -> tuple[Whitening | None, str | None]:
        """The whitening for a buffer of so many channels, and the warning that goes with it."""
        self._fixed = True
        if whitening := self._whitenings.get(coils):
            dead = f"channels {whitening.dead} have no noise, so they are left out as dead"
            return whitening, dead if whitening.dead else None
        if self._whitenings:
            return None, (
                f"the noise lines do not have the data's {coils} channels, so the data are not "
                "whitened"
            )
        return None, self._lack
