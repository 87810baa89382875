"""K-space in BART's pair of files."""

import itertools
from pathlib import Path

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.arrays.files import read_cfl
from gadgets.files.reading.arrays.kspace import KSpace, chosen_mask, without_flat_axis

_COIL, _SLICE = 3, 13
_COUNTERS = {5: "contrast", 10: "repetition", 11: "phase"}


def from_bart(header: Path, data: Path, mask: str | None) -> KSpace:
    """A BART array with coils, and perhaps slices, echoes and either kind of time."""
    array = read_cfl(header, data)
    order = [*_COUNTERS, _SLICE, _COIL, 2, 1, 0]
    others = [axis for axis in range(array.ndim) if axis not in order]
    for axis in others:
        if array.shape[axis] > 1:
            raise InputError(
                f"{data} extends along BART's dimension {axis}; use only {sorted(order)}, "
                "or cut it with `bart slice`"
            )
    array = without_flat_axis(array.transpose(others + order)[(0,) * len(others)])
    places = itertools.product(*map(range, array.shape[: len(_COUNTERS)]))
    frames = [(dict(zip(_COUNTERS.values(), at, strict=True)), array[at]) for at in places]
    return KSpace(frames, chosen_mask(mask, [], np.asarray))
