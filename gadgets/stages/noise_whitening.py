"""Measures the receivers' noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gadgets.compute.cores import keep_to_one_core
from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.messages import Acquisition
from gadgets.mri.whitening import live_channels, whitening_matrix
from gadgets.stream.gadget import Gadget

_DEFAULT_BANDWIDTH = 0.793
_MAX_CHANNELS = 1024  # what an acquisition's channel mask can name


@dataclass(frozen=True)
class Whitening:
    """How to whiten a scan. The buffer gadget applies it, to many lines in one product.

    Attributes:
        matrix: complex64 `[live coil, coil]`.
        level: RMS of the complex noise in a whitened sample of the noise lines.
        dwell_us: their dwell time; 0 if it is unknown.
        bandwidth: the receiver's noise bandwidth, relative to its sampling rate.
    """

    matrix: Tensor
    level: float
    dwell_us: float
    bandwidth: float

    def level_at(self, dwell_us: float) -> float:
        """The RMS noise in a whitened sample of an imaging line with this dwell time."""
        if not (0 < self.dwell_us < np.inf and 0 < dwell_us < np.inf):
            return self.level
        return self.level * (self.dwell_us / (self.bandwidth * dwell_us)) ** 0.5


@dataclass
class _Noise:
    """The sum of x xᴴ over the noise samples of one channel count, as if at `dwell_us`."""

    scatter: Tensor
    dwell_us: float
    samples: int = 0


class NoiseWhiteningGadget(Gadget):
    """Measures the coils' noise covariance from the noise lines that precede the first image line.

    Each buffer is then whitened and carries its noise level. Without noise lines the data pass
    unchanged, and the noise level is estimated from them.
    """

    handles = (Acquisition,)

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        self._noise: dict[int, _Noise] = {}
        self._fixed = False

    def start(self) -> None:
        keep_to_one_core()

    def process(self, message: Acquisition) -> Iterator[object]:
        if not self._fixed:
            bits = int(message.header["flags"])
            if bits & flags.NOISE:
                self._add(message)
                return
            if not bits & (flags.ANY_NOT_IMAGE_DATA | flags.SURFACE_COIL_CORRECTION):
                self._fixed = True
        if self._noise and self._fixed:
            yield from self._whitenings()
        yield message

    def _add(self, line: Acquisition) -> None:
        coils, length = line.data.shape
        if coils > _MAX_CHANNELS or len(self._noise) > 8:
            raise InputError(
                f"a noise line has {coils} channels; give at most {_MAX_CHANNELS}, and keep the "
                "count the same"
            )
        start, stop = int(line.header["discard_pre"]), length - int(line.header["discard_post"])
        samples = torch.from_numpy(line.data[:, start : max(0, stop)].astype(np.complex128))
        if not samples.isfinite().all():
            raise InputError("a noise line holds NaN or infinite samples; export the scan again")
        if not (count := int((samples != 0).any(dim=0).sum())):
            return
        dwell = float(line.header["sample_time_us"])
        noise = self._noise.setdefault(coils, _Noise(samples.new_zeros(coils, coils), dwell))
        known = 0 < dwell < np.inf and 0 < noise.dwell_us < np.inf
        noise.scatter += (dwell / noise.dwell_us if known else 1) * samples @ samples.mH
        noise.samples += count

    def _whitenings(self) -> Iterator[Whitening]:
        """One for each channel count, since a noise scan may cover the body coil as well."""
        given = getattr(self.context.header, "noise_bandwidth", None)
        bandwidth = given if given and given > 0 else _DEFAULT_BANDWIDTH
        while self._noise:
            _, noise = self._noise.popitem()
            covariance = noise.scatter / max(1, noise.samples - 1)
            if dead := (~live_channels(covariance)).nonzero().flatten().tolist():
                self.context.warn(f"channels {dead} have no noise, so they are left out as dead")
            yield Whitening(*whitening_matrix(covariance, noise.samples), noise.dwell_us, bandwidth)
