"""The noise lines of one scan, and how they take the place of another scan's."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.binary import MEBIBYTE
from gadgets.mrd.flags import NOISE
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition, Meta

#: Of one scan: 32,768 samples of 64 channels, far more than a covariance needs.
MAX_SCAN_BYTES = 16 * MEBIBYTE
_LINE_OVERHEAD = 1024

Message = TypeVar("Message")


def is_noise(line: Acquisition) -> bool:
    """Whether a line was measured without excitation."""
    return bool(int(line.header["flags"]) & NOISE)


@dataclass
class Noise:
    """A scan's noise lines, up to `MAX_SCAN_BYTES`, with the names of their channels."""

    coil_names: tuple[str, ...]
    lines: list[Acquisition] = field(default_factory=list)
    size: int = 0

    def add(self, line: Acquisition) -> None:
        """Keep a line, if there is room."""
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

    def deviations(self) -> np.ndarray:
        """The RMS of each channel, over the lines that have as many channels as the first."""
        channels = len(self.lines[0].data)
        lines = [line.data for line in self.lines if len(line.data) == channels]
        return np.sqrt(np.mean(np.abs(np.concatenate(lines, axis=1)) ** 2, axis=1))

    def in_place_of_own(
        self, header: Header, messages: Iterable[Message]
    ) -> Iterator[Message | Acquisition]:
        """A scan with these noise lines first and without its own, where these fit."""
        replaced: dict[int, bool] = {}  # By channel count: body coil and array can alternate.
        for message in messages:
            if isinstance(message, Acquisition):
                channels = len(message.data)
                if channels not in replaced:
                    lines = self.lines_for(header.coil_names, channels)
                    replaced[channels] = bool(lines)
                    yield from lines
                if replaced[channels] and is_noise(message):
                    continue
            yield message


def summary(noise: Noise | None) -> Meta:
    """Gadgetron's description of a scan's noise, from which its client tunes compression."""
    if noise is None:
        return {"status": ["failed"]}
    sigma = noise.deviations()
    facts = {
        "status": "success",
        "channels": len(sigma),
        "min_sigma": sigma.min(),
        "max_sigma": sigma.max(),
        "mean_sigma": sigma.mean(),
        "noise_dwell_time_us": noise.lines[0].header["sample_time_us"],
    }
    return {name: [str(value)] for name, value in facts.items()}


def given_noise(
    header: Header,
    messages: Iterable[Message],
    noise_header: Header,
    noise_messages: Iterable[object],
    *,
    name: str,
    warn: Callable[[str], None],
) -> Iterator[Message | Acquisition]:
    """A scan with the noise of another that the user chose, which is read at once and must fit.

    Args:
        name: the noise scan, for messages.
    """
    noise = Noise(noise_header.coil_names)
    for line in noise_messages:
        if isinstance(line, Acquisition) and is_noise(line):
            noise.add(line)
    if not noise.lines:
        raise InputError(f"{name} holds no noise lines (flag 19); give the scan's noise scan")
    wanted, found = header.noise_dependency, noise_header.measurement_id
    if wanted and found and wanted != found:
        warn(f"the scan names another measurement than {name} as its noise scan; check --noise")

    def fitting() -> Iterator[Message]:
        checked = False
        for message in messages:
            if not checked and isinstance(message, Acquisition) and not is_noise(message):
                checked, channels = True, len(message.data)
                if not noise.lines_for(header.coil_names, channels):
                    raise InputError(
                        f"the noise in {name} is not of the scan's {channels} coils; "
                        "give the noise scan that was made with them"
                    )
            yield message

    return noise.in_place_of_own(header, fitting())
