"""How far the anatomy of a radial scan reaches beyond the field of view.

Whatever the model leaves out streaks across the image. A spoke's Fourier transform is a
projection of the object, and an oversampled one shows more than the field of view.
"""

import numpy as np

from gadgets.mri.curved.sizes import fast_size
from gadgets.mri.curved.spokes import Spokes

_PLACES = 128
_MOST_SPOKES = 128
# A projection shows anatomy above this share of the peak, and this multiple of the noise.
_SIGNAL, _NOISE = 0.02, 2.0
# A pixel holds anatomy if at least this share of the projections show some there.
_VOTES = 0.9


def covering_grid(spokes: Spokes, shape: tuple[int, int]) -> tuple[int, int]:
    """A centred grid (y, x) that holds the object: from `shape` up to twice that."""
    chosen = np.argsort(np.arctan2(*spokes.steps.T))[:: -(-len(spokes.steps) // _MOST_SPOKES)]
    tapered = spokes.samples[chosen] * spokes.taper(np.arange(-spokes.reach, spokes.reach + 1))
    bins = 4 * spokes.reach
    projections = np.linalg.norm(np.fft.ifft(tapered, bins), axis=1)
    noise = np.quantile(projections, 0.05)
    # Where the object fills the readout, its faintest part must not pass for noise.
    level = np.clip(_NOISE * noise, _SIGNAL * projections.max(), 5 * _SIGNAL * projections.max())

    places = (np.arange(_PLACES) - _PLACES // 2) * 2 / _PLACES
    down, across = places[:, None] * shape[0], places * shape[1]
    votes = np.zeros((_PLACES, _PLACES))
    for projection, (along_x, along_y) in zip(projections, spokes.steps[chosen], strict=True):
        turns = along_x * across + along_y * down
        votes += (projection > level)[np.rint(turns * bins).astype(int) % bins] & (abs(turns) < 0.5)
    occupied = votes >= _VOTES * len(chosen)
    reaches = (np.abs(places[occupied.any(axis=1 - axis)]).max(initial=0) for axis in (0, 1))
    rows, columns = (
        side if reach <= 0.52 else min(2 * side, fast_size(round(2 * reach * side)))
        for reach, side in zip(reaches, shape, strict=True)
    )
    return rows, columns
