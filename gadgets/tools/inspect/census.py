"""Counts a scan's lines by their headers."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

from gadgets.mrd import flags
from gadgets.mrd.messages import ACQUISITION_HEADER, IMAGE_COUNTERS, Acquisition

_KEPT = ["flags", "number_of_samples", "active_channels", "encoding_space_ref", "idx"]
_BLOCK_BYTES = 4096 * ACQUISITION_HEADER.itemsize
_LOOPS = ("encode_step_1", "encode_step_2", "average", *IMAGE_COUNTERS, "segment")
#: By their numbers in the MRD specification.
_FLAG_NAMES = {
    **dict(enumerate((f"{end}_in_{loop}" for loop in _LOOPS for end in ("first", "last")), 1)),
    19: "noise",
    20: "calibration",
    21: "calibration_and_imaging",
    22: "reverse",
    23: "navigator",
    24: "phase_correction",
    25: "last_in_measurement",
    26: "hp_feedback",
    27: "dummy",
    28: "rt_feedback",
    29: "surface_coil_correction",
    30: "phase_stabilisation_reference",
    31: "phase_stabilisation",
    **{53 + number: f"compression_{number + 1}" for number in range(4)},
    **{57 + number: f"user_{number + 1}" for number in range(8)},
}


class Census:
    """Takes all line headers, and then answers questions. It keeps 48 bytes a line."""

    def __init__(self, blocks: Iterable[np.ndarray] = ()) -> None:
        self._blocks: list[np.ndarray] = []
        self._pending = bytearray()
        for block in blocks:
            self._add(block.tobytes())

    def watch(self, messages: Iterable[object]) -> Iterator[Acquisition]:
        """The lines among `messages`, counted as they pass."""
        for message in messages:
            if isinstance(message, Acquisition):
                self._add(message.header.tobytes())
                yield message

    @cached_property
    def lines(self) -> np.ndarray:
        """Each line's flags, size, encoding space and counters, in the order of the file."""
        self._pack()
        return np.concatenate(self._blocks)

    @cached_property
    def kinds(self) -> dict[str, np.ndarray]:
        """Which lines are of each kind that occurs. A line has one kind."""
        bits, left, kinds = self.lines["flags"], np.ones(len(self.lines), bool), {}
        for name, mask in {
            **flags.NOT_IMAGE_DATA,
            "surface_coil_correction": flags.SURFACE_COIL_CORRECTION,
            "calibration_and_imaging": flags.CALIBRATION_AND_IMAGING,
            "calibration": flags.CALIBRATION,
        }.items():
            kinds[name] = left & (bits & np.uint64(mask) != 0)
            left &= ~kinds[name]
        return {name: chosen for name, chosen in {"imaging": left, **kinds}.items() if chosen.any()}

    def of_kind(self, *names: str) -> np.ndarray:
        """The lines of these kinds."""
        chosen = [self.kinds[name] for name in names if name in self.kinds]
        return self.lines[np.any(chosen, axis=0)] if chosen else self.lines[:0]

    @cached_property
    def imaging(self) -> np.ndarray:
        """The lines that go into images."""
        return self.of_kind("imaging", "calibration_and_imaging")

    def by_flag(self) -> dict[str, int]:
        """How many lines carry each flag that occurs."""
        values, counts = np.unique(self.lines["flags"], return_counts=True)
        found = {
            _FLAG_NAMES.get(number, f"flag_{number}"): int(
                counts[values & np.uint64(flags.flag(number)) != 0].sum()
            )
            for number in range(1, 65)
        }
        return {name: count for name, count in found.items() if count}

    def counters(self) -> dict[str, dict[str, Any]]:
        """The range of each counter over the imaging lines, and how many values it takes."""
        index = self.imaging["idx"]
        columns = {name: index[name] for name in index.dtype.names or () if name != "user"}
        users = {f"user_{n}": column for n, column in enumerate(index["user"].T) if column.any()}
        return {
            name: {"minimum": int(seen[0]), "maximum": int(seen[-1]), "count": len(seen)}
            for name, column in (columns | users).items()
            if len(seen := np.unique(column))
        }

    def _add(self, headers: bytes) -> None:
        self._pending += headers
        if len(self._pending) >= _BLOCK_BYTES:
            self._pack()

    def _pack(self) -> None:
        self._blocks.append(repack_fields(np.frombuffer(self._pending, ACQUISITION_HEADER)[_KEPT]))
        self._pending = bytearray()
