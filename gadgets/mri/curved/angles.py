"""Whether a set of angles can be those of a scan's spokes, judged by the data alone.

A spoke's Fourier transform is a projection of the object. The coarse shape of a projection
changes slowly with its angle and is mirrored after half a turn, so under the true angles a few
harmonics describe it. Delays and phase errors leave a projection's magnitude as it is.

Turning or mirroring all angles alike turns or mirrors the image, and no data can tell.
"""

import numpy as np

from gadgets.mri.curved.spokes import Spokes

#: With fewer spokes, any angles fit.
FEWEST_SPOKES = 7


def cross_the_centre(spokes: Spokes) -> bool:
    """Whether most are as strong as spokes are. Of the rows of a grid, only a few would be."""
    strengths = np.linalg.norm(spokes.samples, axis=(1, 2))
    return bool(8 * np.median(strengths) > strengths.max())


def silhouettes(spokes: Spokes, side: int) -> np.ndarray:
    """Complex `[spoke, coil]`: where along the spoke each coil's energy lies, and how widely.

    This is one Fourier coefficient of the squared projection, at half a cycle a field of view
    of `side` pixels. Reversing the spoke conjugates it.
    """
    lag = max(1, round(0.5 / (side * float(np.linalg.norm(spokes.steps[0])))))
    tapered = spokes.samples * spokes.taper(np.arange(-spokes.reach, spokes.reach + 1))
    energy = np.square(np.abs(tapered)).sum((1, 2))[:, None]
    return (tapered[..., lag:] * tapered[..., :-lag].conj()).sum(-1) / (energy + 1e-30)


def variation(shapes: np.ndarray) -> float:
    """How much `silhouettes` differ from spoke to spoke, as a share of their size."""
    return float(np.linalg.norm(shapes - shapes.real.mean(0)) / (np.linalg.norm(shapes) + 1e-30))


def misfit(shapes: np.ndarray, angles: np.ndarray) -> float:
    """The share of that variation that `angles` leave unexplained: near 1 for arbitrary ones."""
    left = 0.0
    rich = len(angles) >= 16
    for part, orders in ((shapes.real, (0, 2, 4)[: 2 + rich]), (shapes.imag, (1, 3)[: 1 + rich])):
        phases = angles[:, None] * orders
        waves = np.concatenate([np.cos(phases), np.sin(phases)], axis=1)
        weights, _, rank, _ = np.linalg.lstsq(waves, part, rcond=1e-3)
        left += np.square(part - waves @ weights).sum() * len(angles) / (len(angles) - rank)
    return float(left / (np.square(np.abs(shapes - shapes.real.mean(0))).sum() + 1e-30))
