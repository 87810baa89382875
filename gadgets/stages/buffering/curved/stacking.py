"""Arranges the readouts of an image by partition. A 2D scan has one."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.header import Encoding
from gadgets.mrd.trajectories import fully_3d
from gadgets.stages.buffering.lines import Line


def partitions(lines: Sequence[Line], encoding: Encoding, depth: int) -> list[int]:
    """Each line's place along kz, with the centre at `depth // 2`."""
    steps = [line.position[0] for line in lines]
    if depth == 1:
        if len(set(steps)) > 1:
            raise InputError(
                "the lines vary in kspace_encode_step_2, but the header describes a 2D scan; "
                "correct its encodedSpace and limits"
            )
        return [0] * len(lines)
    if len(set(steps)) == 1:
        raise fully_3d(f"the matrix is {depth} deep, and the lines have no partitions")
    limit = encoding.limits.get("kspace_encode_step_2")
    # A centre of 0 is what the ISMRMRD libraries make of a missing one.
    offset = limit.minimum if limit and limit.maximum >= depth else 0
    centre = (limit.center if limit else 0) or offset + depth // 2
    places = [step - centre + depth // 2 for step in steps]
    if min(places) < 0 or max(places) >= depth:
        raise InputError(
            f"the lines' kspace_encode_step_2 runs from {min(steps)} to {max(steps)} around "
            f"{centre}, outside the encoded matrix of {depth}; correct the header's encoding"
        )
    if len({*places, depth // 2}) != len(set(places)) or np.diff(sorted(set(places))).max() > 1:
        raise InputError(
            "the stack skips partitions, which is not supported; acquire every "
            "kspace_encode_step_2 from the first to the last, through the centre"
        )
    return places


def stacked(
    paths: Sequence[np.ndarray], places: Sequence[int]
) -> tuple[dict[int, list[int]], list[str]]:
    """For each partition, its lines' numbers in one order of readouts; and any doubt."""
    if len(set(places)) == 1:
        return {places[0]: list(range(len(paths)))}, []
    readouts: dict[tuple[bytes, int], dict[int, int]] = defaultdict(dict)
    repeats: Counter[tuple[bytes, int]] = Counter()
    for number, (path, place) in enumerate(zip(paths, places, strict=True)):
        name = np.rint(path * 2**16).astype(np.int32).tobytes()
        readouts[name, repeats[name, place]][place] = number
        repeats[name, place] += 1
    depth = len(set(places))
    whole = [readout for readout in readouts.values() if len(readout) == depth]
    if 2 * depth * len(whole) < len(paths):
        raise InputError(
            "the stack's partitions do not share their spokes or interleaves, which is not "
            "supported; acquire the same ones in each partition"
        )
    spare = len(paths) - depth * len(whole)
    doubt = f"{spare} lines are left out, since other partitions lack them; was the scan cut off?"
    numbers = {place: [readout[place] for readout in whole] for place in set(places)}
    return numbers, [doubt] if spare else []
