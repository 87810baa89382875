"""Puts measured lines on their grid; the twin is in `stages/buffering/cartesian/filling.py`."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from gadgets.kernels.fourier import plan
from gadgets.kernels.library import call, library, plain, rounded_up

_Arguments = tuple[Tensor | int | None, ...]
# As in `source/lines.cpp`: the samples that are mixed at once.
_RUN = 6


def can_place(wide: int, narrow: int) -> bool:
    """Whether `LinePlacer` can crop lines of `wide` samples to `narrow` ones."""
    return library().functions is not None and _cropping(wide, narrow) is not None


class LinePlacer:
    """Fills `kspace`, complex64 `[new coil, row, narrow]`, from lines `[coil, wide]`.

    Args:
        whitening: complex64 `[new coil, coil]`; None keeps the coils.
    """

    def __init__(self, kspace: Tensor, wide: int, whitening: Tensor | None) -> None:
        new_coils, self._height, self._narrow = kspace.shape
        cropping = _cropping(wide, self._narrow)
        if cropping is None or kspace.dtype != torch.complex64 or not kspace.is_contiguous():
            raise ValueError(f"lines of {wide} samples cannot be placed in this k-space")
        coils, lanes, weights = new_coils, library().lanes, None
        if whitening is not None:
            coils = whitening.shape[1]
            matrix = plain(whitening.to(torch.complex64), (new_coils, coils))
            blocks = pad(matrix, (0, 0, 0, -new_coils % lanes)).unflatten(0, (-1, lanes))
            weights = plain(torch.view_as_real(blocks).permute(0, 2, 3, 1))
        self._shape = (coils, wide)
        self._fixed = (kspace, self._height, coils, new_coils, weights, *cropping)
        kept = (rounded_up(coils, lanes) + lanes) * rounded_up(self._narrow, _RUN)
        self._scratch = 2 * (lanes * wide + kept)

    def __call__(self, lines: Sequence[np.ndarray], rows: list[int], mask: np.ndarray) -> bool:
        """Put each line in its row, times `mask` `[line, narrow]`. Says whether all is finite."""
        lines = [np.ascontiguousarray(line, np.complex64) for line in lines]
        if {line.shape for line in lines} != {self._shape} or len(rows) != len(lines):
            raise ValueError(f"expected a line of the shape {self._shape} for each row")
        if not 0 <= min(rows) <= max(rows) < self._height:
            raise ValueError(f"expected rows below {self._height}")
        addresses = torch.from_numpy(np.array([line.ctypes.data for line in lines], np.int64))
        places = torch.from_numpy(np.array(rows, np.int64))
        measured = plain(torch.from_numpy(mask).bool(), (len(lines), self._narrow))
        sums = np.empty(len(lines), np.float32)
        given = (addresses, places, measured, torch.from_numpy(sums), len(lines))
        call("place_lines", *given, *self._fixed, scratch=self._scratch)
        return bool(np.isfinite(sums).all())


@lru_cache(maxsize=16)
def _cropping(wide: int, narrow: int) -> _Arguments | None:
    """Both transforms, and the place and the factor of each pixel that is kept."""
    if wide == narrow:
        return wide, None, None, narrow, None, None, None, None
    first, second = plan(wide), plan(narrow)
    if first is None or second is None or narrow > wide:
        return None
    # The forward transform comes first, so a pixel lies at minus its frequency.
    pixels = (narrow // 2 - second.frequencies.numpy()) % narrow - narrow // 2
    sources = first.frequencies.numpy().argsort()[-pixels % wide]
    slope = narrow // 2 / narrow - wide // 2 / wide
    factors = (np.exp(2j * np.pi * slope * pixels) / np.sqrt(wide * narrow)).astype(np.complex64)
    transforms = (wide, first.radices, first.roots, narrow, second.radices, second.roots)
    return *transforms, torch.from_numpy(sources), torch.from_numpy(factors)
