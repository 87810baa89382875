"""Gives the lines of an MRD scan the readouts of a trajectory file."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.opened import Scan
from gadgets.files.reading.trajectories.files import StoredTrajectory, is_image_line
from gadgets.mrd import wire
from gadgets.mrd.header import Encoding
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition

_STEP = "kspace_encode_step_1"
_IMAGE = (*IMAGE_COUNTERS, "kspace_encode_step_2", "average")
_CURE = "give one for each spoke or interleave of an image, or one for each line of the scan"


def with_trajectory(scan: Scan, trajectory: StoredTrajectory) -> Scan:
    """`scan`, whose lines in the first encoding space carry `trajectory` and no other."""
    if not scan.header.encodings:
        return scan
    header = scan.header
    if header.encodings[0].trajectory == "cartesian":
        raw = re.sub(rb"(?i)(trajectory>)\s*cartesian", rb"\1other", header.raw, count=1)
        first = replace(header.encodings[0], trajectory="other")
        header = replace(header, encodings=(first, *header.encodings[1:]), raw=raw)
    messages = _supplied(scan.messages, header.encodings[0], trajectory)
    return replace(scan, header=header, messages=messages)


def _supplied(
    messages: Iterator[Acquisition | wire.Opaque], encoding: Encoding, stored: StoredTrajectory
) -> Iterator[Acquisition | wire.Opaque]:
    paths = stored.paths.reshape(-1, *stored.paths.shape[-2:])
    row_of, in_order = _numbering(encoding, stored, len(paths))
    highest = -1
    for line in messages:
        if is_image_line(line) and not line.header["encoding_space_ref"]:
            if not 0 <= (row := row_of(line.header["idx"])) < len(paths):
                raise InputError(f"{stored.name} has too few readouts, {len(paths)}; {_CURE}")
            highest = max(highest, row)
            line = _carrying(line, paths[row], stored.name)
        yield line
    if in_order and 0 <= highest < len(paths) - 1:
        raise InputError(
            f"{stored.name} has {len(paths)} readouts, and the scan took {highest + 1}; {_CURE}"
        )


def _numbering(
    encoding: Encoding, stored: StoredTrajectory, rows: int
) -> tuple[Callable[[np.void], int], bool]:
    """What gives the row for a line's counters, and whether the rows are taken in order."""
    if stored.counters is not None:
        exact = {idx.tobytes(): row for row, idx in enumerate(stored.counters)}
        by_step = {int(idx[_STEP]): row for row, idx in enumerate(stored.counters)}
        if len(exact) == rows:
            return lambda idx: exact.get(idx.tobytes(), by_step.get(int(idx[_STEP]), -1)), False

    lowest = {name: limit.minimum for name, limit in encoding.limits.items()}
    counts = {name: limit.maximum - limit.minimum + 1 for name, limit in encoding.limits.items()}
    steps = counts.get(_STEP, 1)

    def place(idx: np.void, name: str) -> int:
        return int(idx[name]) - lowest.get(name, 0)

    if steps > 1 and rows == steps:
        return lambda idx: place(idx, _STEP), False
    if steps > 1 and rows == steps * counts.get("repetition", 1):
        return lambda idx: place(idx, "repetition") * steps + place(idx, _STEP), False
    whole = steps > 1 and rows == steps * math.prod(counts.get(name, 1) for name in _IMAGE)
    taken: Counter[tuple[int, ...]] = Counter()

    def following(idx: np.void) -> int:
        image = () if whole else tuple(int(idx[name]) for name in _IMAGE)
        taken[image] += 1
        return taken[image] - 1

    return following, True


def _carrying(line: Acquisition, path: np.ndarray, name: str) -> Acquisition:
    header, length = line.header.copy(), line.data.shape[1]
    discards = int(header["discard_pre"]), int(header["discard_post"])
    if len(path) == length - sum(discards):
        path = np.pad(path, (discards, (0, 0)), mode="edge")
    if len(path) != length:
        raise InputError(
            f"a line has {length} samples, but the readouts of {name} have {len(path)} points; "
            "give one point for each sample"
        )
    header["trajectory_dimensions"] = path.shape[1]
    return Acquisition(header, line.data, path, line.ends_image)
