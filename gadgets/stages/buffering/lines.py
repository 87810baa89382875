"""A readout, and the counters that say whose it is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: Encoding steps (2, 1), that is (z, y), as the lines count them.
Position = tuple[int, int]

LINE_OVERHEAD_BYTES = 1024


class Key(NamedTuple):
    """What tells one image from another, in the order in which waiting images are sent."""

    repetition: int
    set: int
    phase: int
    contrast: int
    slice: int
    space: int

    def __str__(self) -> str:
        named = [f"{name} {value}" for name, value in self._asdict().items() if value]
        return ", ".join(reversed(named)) or "slice 0"


class Tag(NamedTuple):
    """What an acquisition's header says of where it belongs.

    Attributes:
        window: `discard_pre`, `discard_post` and `center_sample`.
        mark: the other fields that may tell images apart, such as the position, as bytes.
    """

    key: Key
    flags: int
    position: Position
    average: int
    segment: int
    window: tuple[int, int, int]
    mark: bytes = b""


class Line(NamedTuple):
    """A readout as k-space needs it.

    Attributes:
        samples: `[coil, sample]`, running forwards, without the discarded ones.
        first: where the first of them lies, counted from the echo's centre.
        trajectory: `[sample, dimension]`, for a layout without a grid.
        mark: as in `Tag`.
    """

    position: Position
    samples: np.ndarray
    first: int
    flags: int
    header: np.void
    average: int = 0
    segment: int = 0
    trajectory: np.ndarray | None = None
    mark: bytes = b""

    def energy(self) -> float:
        """The energy around the echo's centre."""
        near = self.echo().astype(complex)
        return np.vdot(near, near).real

    def echo(self) -> np.ndarray:
        """The samples `[coil, sample]` around the echo's centre: five, if it has them."""
        return self.samples[:, max(0, -self.first - 2) : max(0, -self.first + 3)]


def energies(lines: Sequence[Line]) -> np.ndarray:
    """The `Line.energy` of each."""
    echoes = [line.echo() for line in lines]
    if len({echo.shape for echo in echoes}) != 1:
        return np.array([line.energy() for line in lines])
    parts = np.array(echoes, complex).reshape(len(lines), -1).view(float)
    return np.einsum("ij,ij->i", parts, parts)


def size_of(lines: Sequence[Line]) -> int:
    """The bytes that holding `lines` costs."""
    return sum([line.samples.nbytes for line in lines]) + LINE_OVERHEAD_BYTES * len(lines)


def is_measured(line: Line) -> bool:
    """Whether any sample differs from zero; one look settles it for nearly every line."""
    return bool(line.samples.item(0, line.samples.shape[1] // 2) or line.samples.any())


def spans(numbers: Sequence[int], most: int = 6) -> str:
    """Ascending numbers in few words, such as "2, 5 to 9"."""
    runs = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    return ", ".join(words[:most]) + " and more" * (len(words) > most)
