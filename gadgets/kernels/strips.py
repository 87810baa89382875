"""Sums over groups of lines, strip by strip along x; the twins are in `mri/consistency/`.

`profiles` are complex64 `[line, coil, x]`, and `groups` are line numbers `[group, member]`.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from gadgets.kernels.fourier import plan
from gadgets.kernels.library import call, library, plain, rounded_up

_FEW = 4  # as in the source

_Arguments = tuple[Tensor | int, ...]


def can_transform(length: int) -> bool:
    """Whether `line_profiles` and `mixed_energies` take lines of this length."""
    return plan(length) is not None


def line_profiles(
    kspace: Tensor, rows: Tensor, columns: slice, mixing: Tensor | None
) -> tuple[Tensor, Tensor, float]:
    """The profiles and the energies `[line, sample]` of some lines, on the scale that comes last.

    Args:
        kspace: `[coil, row, x]`.
        mixing: `[new coil, coil]`; None keeps the coils.
    """
    kspace, span = plain(kspace), range(kspace.shape[2])[columns]
    (coils, height, width), count, size = kspace.shape, len(rows), len(span)
    starts = torch.from_numpy(_below(rows, height) * width + span.start)
    source = (kspace, starts, count, 1, coils, height * width, size)
    peaks = torch.empty(count, dtype=torch.float32, device="cpu")
    call("line_peaks", *source, peaks)
    scale = float(peaks.max()) or 1.0
    new = coils if mixing is None else len(mixing)
    weights = None if mixing is None else _weights(mixing[None], 1, coils)
    profiles, energies = kspace.new_empty(count, new, size), peaks.new_empty(count, size)
    given = (weights, new, scale, *_transform(size), profiles, energies)
    call("line_profiles", *source, *given, scratch=_scratch(coils, (new + 1) * size))
    return profiles, energies, scale


def mixed_energies(matrices: Tensor, profiles: Tensor, groups: Tensor, width: int) -> Tensor:
    """`[group, sample]`: the energy of each group's spectrum after `matrices` `[strip, new, :]`."""
    size, channels, new = profiles.shape[2], profiles.shape[1] * groups.shape[1], matrices.shape[1]
    weights = _weights(matrices, -(-size // width), channels)
    energies = torch.empty(len(groups), size, dtype=torch.float32, device="cpu")
    given = (*_source(profiles, groups), weights, new, width, *_transform(size), energies)
    call("mixed_energies", *given, scratch=_scratch(channels, (new + 1) * size))
    return energies


def pair_products(mixtures: Tensor, profiles: Tensor, pairs: Tensor, width: int) -> Tensor:
    """`[pair, 4]`: the energies of two lines after `mixtures` `[2, strip, new, coil]`, and the real
    and the imaginary part of their inner product."""
    _, coils, size = profiles.shape
    first, second = (_weights(each, -(-size // width), coils) for each in mixtures)
    sums = torch.empty(len(pairs), 4, dtype=torch.float32, device="cpu")
    source = _source(profiles, plain(pairs, (len(pairs), 2)))
    given = (*source, first, second, mixtures.shape[2], width, sums)
    call("pair_products", *given, scratch=_scratch(2 * coils, 0))
    return sums


def covariances(profiles: Tensor, groups: Tensor, factors: Tensor, width: int) -> Tensor:
    """The sums of x xᴴ `[strip, member × coil, member × coil]`, each line times its factor."""
    channels, lanes = profiles.shape[1] * groups.shape[1], library().lanes
    result = profiles.new_empty(-(-profiles.shape[2] // width), channels, channels)
    factors = plain(factors.T.to(torch.complex64), tuple(groups.shape[::-1]))
    scratch = _scratch(channels, channels * width * -(-len(groups) // lanes))
    call("strip_covariances", *_source(profiles, groups), factors, width, result, scratch=scratch)
    return result


def _below(numbers: Tensor, count: int) -> np.ndarray:
    values = np.ascontiguousarray(numbers.numpy(), np.int64)
    if values.view(np.uint64).max(initial=0) >= count:  # A negative one is then huge.
        raise ValueError(f"expected line numbers below {count}")
    return values


def _source(profiles: Tensor, groups: Tensor) -> _Arguments:
    lines, coils, size = profiles.shape
    starts = torch.from_numpy(_below(groups, lines) * (coils * size))
    return plain(profiles), starts, *groups.shape, coils, size, size


def _weights(matrices: Tensor, strips: int, coils: int) -> Tensor:
    """`[strip, new, coil]` as the kernels read it."""
    new = matrices.shape[1]
    weights = np.zeros((strips, coils, rounded_up(new, _FEW)), np.complex64)
    weights[..., :new] = plain(matrices, (strips, new, coils)).numpy().swapaxes(1, 2)
    return torch.from_numpy(weights)


def _scratch(channels: int, vectors: int) -> int:
    """The floats for a tile of so many channels, and for so many more complex vectors."""
    lanes = library().lanes
    return 2 * lanes * (channels * lanes // 2 + vectors)


@lru_cache(maxsize=16)
def _transform(length: int) -> _Arguments:
    if (found := plan(length)) is None:
        raise ValueError(f"there is no compiled transform of length {length}")
    return found.radices, found.roots, found.frequencies.argsort()
