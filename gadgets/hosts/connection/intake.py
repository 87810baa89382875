"""Turns what a peer sends into what a chain takes: plain lines, with the noise that they need."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gadgets.hosts.connection.noise.lines import Noise, is_noise
from gadgets.hosts.connection.noise.store import NoiseStore
from gadgets.mrd import wire
from gadgets.mrd.bucket_lines import unpack
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition
from gadgets.mrd.narrowed import recentred

#: The RMS of the complex noise that Gadgetron's NoiseAdjustGadget leaves.
_WHITENED_LEVEL = math.sqrt(2)


class Intake:
    """One scan's data. Making it waits for the first message, and it can be read once.

    Args:
        gadgetron: the peer is a node of Gadgetron's, so other gadgets may have come before us.
        noise_scan: the scan is sent for its noise alone.

    Attributes:
        prewhitened: Gadgetron's gadgets have dealt with the noise, so none is added.
        header: the scan's; if it is `prewhitened`, it no longer asks for a noise scan.
        noise_lines, other_lines: how many of the peer's own have been read.
    """

    def __init__(
        self,
        header: Header,
        data: Iterator[wire.Message],
        store: NoiseStore,
        *,
        gadgetron: bool,
        noise_scan: bool = False,
    ) -> None:
        self._first = list(itertools.islice(data, 1))
        self._data, self._store, self._noise_scan = data, store, noise_scan
        self._gadgetron = gadgetron
        self._stored = store.get(header.noise_dependency)
        self.prewhitened = any(
            isinstance(first, wire.Bucket | wire.ReconData)
            or (gadgetron and _looks_whitened(first, self._stored))
            for first in self._first
        )
        self.header = replace(header, noise_dependency="") if self.prewhitened else header
        self.noise_lines = self.other_lines = 0

    def __iter__(self) -> Iterator[object]:
        lines: Iterable[object] = self._counted(unpack(self.header, self._messages()))
        lines = self._store.keeping(self.header, lines, self._noise_scan)
        if self._stored is not None and not self.prewhitened:
            lines = self._stored.in_place_of_own(self.header, lines)
        return iter(lines)

    def _messages(self) -> Iterator[wire.Message]:
        while self._first:
            yield self._plain(self._first.pop())  # It may be a whole scan, so it is not held.
        yield from map(self._plain, self._data)

    def _plain(self, message: wire.Message) -> wire.Message:
        if self._gadgetron and isinstance(message, Acquisition):
            return recentred(message, self.header)
        return message

    def _counted(self, messages: Iterable[object]) -> Iterator[object]:
        for message in messages:
            if isinstance(message, Acquisition):
                noise = is_noise(message)
                self.noise_lines += noise
                self.other_lines += not noise
            yield message


def _looks_whitened(message: wire.Message, stored: Noise | None) -> bool:
    """Whether a line's noise is at Gadgetron's level, and far from that of the noise scan.

    Nothing marks a line that has passed NoiseAdjustGadget, but a receiver's own level is seldom
    near this one: that of Siemens data is some 100,000 times lower.
    """
    if not isinstance(message, Acquisition) or is_noise(message):
        return False
    measured = message.data[:, message.data.any(axis=0)].astype(np.complex128)
    quarter = measured.shape[1] // 4
    if quarter < 4 or not np.isfinite(measured).all():
        return False
    # The ends of a line hold the least signal, and that lies in few of the coils' directions.
    ends = np.concatenate([measured[:, :quarter], measured[:, -quarter:]], axis=1)[:, :1024]
    level = np.median(np.linalg.svd(ends, compute_uv=False)) / math.sqrt(max(ends.shape))
    own = float(np.median(stored.deviations())) if stored else 0.0
    return bool(0.5 < level / _WHITENED_LEVEL < 2 and not level / 4 < own < 4 * level)
