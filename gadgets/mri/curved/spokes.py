"""Readouts that run straight through the centre of k-space, and their values between samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

# Cycles a field of view: how far a spoke may miss the centre, or bend.
_MISS, _BEND = 3.0, 0.05
#: Samples to each side of the centre that are kept at most, and that a spoke needs.
_WIDEST, _NARROWEST = 64, 8


@dataclass(frozen=True)
class Spokes:
    """The middle of each spoke. Positions are in cycles a pixel.

    Attributes:
        samples: complex `[spoke, coil, sample]`, an odd number of them, at most about 1 in size.
        middles: `[spoke, 2]`, where the middle sample lies.
        steps: `[spoke, 2]`, from one sample to the next.
    """

    samples: np.ndarray
    middles: np.ndarray
    steps: np.ndarray

    @property
    def reach(self) -> int:
        """The samples to each side of the middle one."""
        return self.samples.shape[-1] // 2

    @property
    def directions(self) -> np.ndarray:
        return self.steps / np.linalg.norm(self.steps, axis=1, keepdims=True)

    def moved(self, shifts: np.ndarray) -> "Spokes":
        return replace(self, middles=self.middles + shifts)

    def taper(self, places: np.ndarray) -> np.ndarray:
        """A window that falls to nothing at the ends, at `places` in samples from the middle."""
        return np.cos(np.pi / 2 * places / (self.reach + 1)) ** 2

    def at(self, spokes: np.ndarray, places: np.ndarray) -> np.ndarray:
        """`[n, coil]`: the spokes with these numbers, `places` samples from their middles.

        A readout is band-limited, so sinc interpolation is exact but for the cut ends.
        """
        reach = min(self.reach, 24)
        offsets = np.arange(-reach, reach + 1)
        near = replace(self, samples=self.samples[..., self.reach + offsets])
        places = places.clip(-reach * 0.75, reach * 0.75)[:, None]
        weights = np.sinc(places - offsets) * near.taper(offsets) / near.taper(places)
        return (near.samples[spokes] @ weights[..., None].astype(np.complex64))[..., 0]


def find_spokes(
    samples: Sequence[np.ndarray], paths: Sequence[np.ndarray], side: int
) -> Spokes | None:
    """The readouts as spokes, or None unless they all are.

    Args:
        samples: `[coil, sample]` for each readout.
        paths: `[sample, 2]` for each, in cycles a pixel.
        side: the field of view in pixels.
    """
    centres = [int(np.square(path).sum(1).argmin()) for path in paths]
    reach = min(min(at, len(path) - 1 - at) for at, path in zip(centres, paths, strict=True))
    if (reach := min(reach, _WIDEST)) < _NARROWEST:
        return None
    windows = [slice(at - reach, at + reach + 1) for at in centres]
    points = np.stack([path[part] for path, part in zip(paths, windows, strict=True)]).astype(float)
    middles, steps = points[:, reach], (points[:, -1] - points[:, 0]) / (2 * reach)
    straight = middles[:, None] + np.arange(-reach, reach + 1)[:, None] * steps[:, None]
    if (
        np.abs(points - straight).max() * side > _BEND
        or np.abs(middles).max() * side > _MISS
        or not steps.any(axis=1).all()
    ):
        return None
    values = np.stack([line[:, part] for line, part in zip(samples, windows, strict=True)])
    peak = np.abs(values).max()
    return Spokes(values / peak, middles, steps) if peak > 0 else None
