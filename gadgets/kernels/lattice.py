"""A mask as every Rth frequency and a few exceptions, which is quicker than two transforms."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

# As in `source/lattice.cpp`.
_BUNDLE = 3
# With more exceptions, the transforms are quicker.
_MOST_BUNDLES = 7
_LONGEST_PERIOD = 16


@dataclass(frozen=True)
class Lattice:
    """For `lattice_normal`: its last `arguments`, and the complex vectors of its `scratch`."""

    arguments: tuple[Tensor | int, ...]
    scratch: int


@lru_cache(maxsize=64)
def lattice(size: int, measured: tuple[int, ...]) -> Lattice | None:
    """For the `measured` ones of `size` frequencies, as torch's FFT numbers them.

    None unless `size` is a multiple of 4, and of an even period that nearly gives the mask.
    """
    if size % 4:
        return None
    numbers = np.arange(size)
    mask = np.isin(numbers, measured).astype(float)
    periods = [period for period in range(2, _LONGEST_PERIOD + 1, 2) if size % period == 0]
    period, offset = min(
        ((period, offset) for period in periods for offset in range(-period // 2, period // 2)),
        key=lambda pair: np.count_nonzero(mask != ((numbers - pair[1]) % pair[0] == 0)),
    )
    exceptions = np.roll(mask, -offset) - (numbers % period == 0)
    plus, minus = exceptions[: size // 2 + 1], exceptions[-numbers[: size // 2 + 1]]
    minus[[0, -1]] = 0  # These two frequencies are their own opposites.
    wanted = np.flatnonzero((plus != 0) | (minus != 0))
    even, odd = (_bundled(wanted[wanted % 2 == parity]) for parity in (0, 1))
    bundles = np.concatenate([even, odd])
    if len(bundles) > _MOST_BUNDLES:
        return None
    turns = _circle(-offset * numbers / size)
    waves = _circle(bundles[:, None] * (numbers[: size // 4, None] + 0.5) / size)
    weights = np.stack([plus + minus, plus - minus], -1)[bundles] * (bundles >= 0)[..., None] / size
    return Lattice(
        (period, turns, len(even), len(odd), waves, _table(weights)),
        5 * size + size // period + 2 * bundles.size,
    )


def _bundled(frequencies: np.ndarray) -> np.ndarray:
    """`[bundle, _BUNDLE]`, filled up with −1."""
    missing = -len(frequencies) % _BUNDLE
    return np.pad(frequencies, (0, missing), constant_values=-1).reshape(-1, _BUNDLE)


def _circle(turns: np.ndarray) -> Tensor:
    """The cosine and sine of so many full `turns`, on a new last axis."""
    return _table(np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], -1))


def _table(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))
