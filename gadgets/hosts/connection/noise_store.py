"""Noise lines kept for later scans, since Siemens scanners send noise as a scan of its own."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gadgets.mrd.binary import MEBIBYTE
from gadgets.mrd.flags import NOISE
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition, Meta

#: Of one scan: 32,768 samples of 64 channels, far more than a covariance needs.
MAX_SCAN_BYTES = 16 * MEBIBYTE
_LINE_OVERHEAD = 1024

Message = TypeVar("Message")


@dataclass
class _Noise:
    coil_names: tuple[str, ...]
    lines: list[Acquisition] = field(default_factory=list)
    size: int = 0

    def add(self, line: Acquisition) -> None:
        size = line.data.nbytes + _LINE_OVERHEAD
        if line.data.size and self.size + size <= MAX_SCAN_BYTES:
            # Copies, because a view would keep a whole bucket alive.
            self.lines.append(Acquisition(line.header.copy(), line.data.copy()))
            self.size += size

    def lines_for(self, coil_names: tuple[str, ...], channels: int) -> list[Acquisition]:
        """Its lines in a later scan's channel order; none if they are of other coils."""
        named = len(set(coil_names)) == channels and len(set(self.coil_names)) > 1
        if not named or coil_names == self.coil_names:
            return [line for line in self.lines if len(line.data) == channels]
        if not set(coil_names) <= set(self.coil_names):
            return []
        order = [self.coil_names.index(name) for name in coil_names]
        return [
            Acquisition(line.header, line.data[order])
            for line in self.lines
            if len(line.data) == len(self.coil_names)
        ]


def _key(measurement_id: str) -> bytes:
    """An id can be as long as a header, and can contain the scanner's patient number."""
    return hashlib.sha256(measurement_id.encode(errors="replace")).digest()


class NoiseStore:
    """The noise of recent scans by measurement id, in memory. The least recently used goes."""

    def __init__(self, max_scans: int = 64, max_bytes: int = 128 * MEBIBYTE) -> None:
        self._max_scans, self._max_bytes = max_scans, max_bytes
        self._scans: OrderedDict[bytes, _Noise] = OrderedDict()
        self._lock = threading.Lock()

    def apply(
        self, header: Header, messages: Iterable[Message], warn: Callable[[str], None]
    ) -> Iterator[Message | Acquisition]:
        """The scan with the stored noise that it names, if that fits, in place of its own.

        Its own noise is kept under its measurement id: at its end, and already at its first
        other line, since an adjustment scan may well fail to give an image.
        """
        stored, own = self._get(header.noise_dependency), _Noise(header.coil_names)
        replaced: dict[int, bool] = {}  # By channel count: body coil and array can alternate.
        imaging = False
        for message in messages:
            if isinstance(message, Acquisition):
                channels = len(message.data)
                if channels not in replaced:
                    lines = stored.lines_for(header.coil_names, channels) if stored else []
                    replaced[channels] = bool(lines)
                    yield from lines
                if int(message.header["flags"]) & NOISE:
                    own.add(message)
                    if replaced[channels]:
                        continue
                elif not imaging:
                    imaging = True
                    self._put(header.measurement_id, own)
            yield message
        if header.noise_dependency and replaced and not (own.lines or any(replaced.values())):
            warn(
                "the server has no fitting noise scan for this one, so its coils were not "
                "whitened; send the noise scan first"
            )
        self._put(header.measurement_id, own)

    def summary(self, measurement_id: str) -> Meta:
        """Gadgetron's description of a scan's noise, from which its client tunes compression."""
        stored = self._get(measurement_id)
        if stored is None:
            return {"status": ["failed"]}
        first = stored.lines[0]
        lines = [line.data for line in stored.lines if len(line.data) == len(first.data)]
        sigma = np.sqrt(np.mean(np.abs(np.concatenate(lines, axis=1)) ** 2, axis=1))
        summary = {
            "status": "success",
            "channels": len(sigma),
            "min_sigma": sigma.min(),
            "max_sigma": sigma.max(),
            "mean_sigma": sigma.mean(),
            "noise_dwell_time_us": first.header["sample_time_us"],
        }
        return {name: [str(value)] for name, value in summary.items()}

    def _get(self, measurement_id: str) -> _Noise | None:
        key = _key(measurement_id)
        with self._lock:
            if key in self._scans:
                self._scans.move_to_end(key)
            return self._scans.get(key)

    def _put(self, measurement_id: str, noise: _Noise) -> None:
        if not (measurement_id and noise.lines):
            return
        key, names = _key(measurement_id), sum(len(name) + 64 for name in noise.coil_names)
        with self._lock:
            self._scans[key] = _Noise(noise.coil_names, list(noise.lines), noise.size + names)
            self._scans.move_to_end(key)
            while (
                len(self._scans) > self._max_scans
                or sum(scan.size for scan in self._scans.values()) > self._max_bytes
            ):
                self._scans.popitem(last=False)
