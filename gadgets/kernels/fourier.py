"""The Fourier transform of `source/fourier.hpp`: its plans, and its centred form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from gadgets.kernels.library import call, library, plain

# A factor costs as many products a pixel, so torch's transform is better beyond this.
_LARGEST_RADIX = 127


@dataclass(frozen=True)
class Plan:
    """A transform of one length.

    Attributes:
        radices: int64, the factors of the length.
        roots: complex64 `[length]`, exp(−2πik / length).
        frequencies: int64 `[length]`, the frequency that the transform leaves in each place.
    """

    radices: Tensor
    roots: Tensor
    frequencies: Tensor


@lru_cache(maxsize=64)
def plan(length: int) -> Plan | None:
    """None for a length with a large prime factor."""
    radices: list[int] = []
    for radix in (4, 2, *range(3, _LARGEST_RADIX + 1, 2)):
        while length // math.prod(radices) % radix == 0:
            radices.append(radix)
    if math.prod(radices) != length:
        return None
    frequencies = np.arange(length).reshape(radices[::-1]).T.flatten()
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    with torch.inference_mode(False):  # a cached plan may later take part in training
        return Plan(*map(torch.from_numpy, (np.array(radices, np.int64), roots, frequencies)))


def centred_transform(data: Tensor, axes: Sequence[int], inverse: bool) -> Tensor | None:
    """The unitary transform of complex64 `data` along `axes`; None if one of them has no plan."""
    plans = [(axis % data.dim(), found) for axis in axes if (found := plan(data.shape[axis]))]
    if not plans or len(plans) < len(axes):
        return None
    source, result = plain(data), data.new_empty(data.shape)
    for axis, found in plans:
        shape = (data.shape[:axis].numel(), data.shape[axis], data.shape[axis + 1 :].numel())
        tables, scratch = (found.radices, found.roots, found.frequencies), 4 * library().lanes
        call("transform", source, result, *shape, *tables, inverse, scratch=scratch * shape[1])
        source = result
    return result
