"""The things that are scanned: float32 magnitudes `[z, y, x]`, at most 1."""

import gzip
from pathlib import Path

import numpy as np
import torch

from gadgets.errors import InputError
from gadgets.files.reading.pictures import read_images

# Centre (z, y, x), half axes (z, y, x), slant and value; later ones cover earlier ones. No flip,
# turn or transposition maps them onto themselves.
_ELLIPSOIDS = (
    ((0.0, 0.0, 0.0), (1.6, 0.88, 0.76), 0.05, 0.8),
    ((0.0, 0.02, 0.0), (1.5, 0.78, 0.66), 0.05, 0.35),
    ((0.2, -0.05, -0.25), (0.9, 0.34, 0.13), 0.3, 0.1),
    ((-0.2, 0.0, 0.2), (0.8, 0.22, 0.1), -0.4, 0.15),
    ((0.3, 0.42, 0.08), (1.0, 0.16, 0.3), 0.0, 0.6),
    ((-0.3, -0.3, 0.42), (0.7, 0.06, 0.06), 0.0, 0.7),
    ((0.0, 0.12, 0.46), (0.6, 0.04, 0.04), 0.0, 0.75),
    ((0.5, -0.48, -0.12), (1.5, 0.13, 0.13), 0.0, 1.0),
)


def phantom(shape: tuple[int, int, int], depth: float = 0.0, moment: int = 0) -> np.ndarray:
    """An asymmetric head of ellipsoids. Its brightest one moves with `moment`.

    A single slice lies at `depth`, from -1 to 1; a volume spans that range.
    """
    z, y, x = np.ix_(*((np.arange(n, dtype=np.float32) - n // 2) * 2 / n for n in shape))
    image = np.zeros(shape, np.float32)
    for centre, half, slant, value in _ELLIPSOIDS:
        down, across = y - centre[1], x - centre[2] - (value == 1) * 0.06 * (moment % 5)
        radius = np.sqrt(
            ((z + depth - centre[0]) / half[0]) ** 2
            + (down / half[1]) ** 2
            + ((across - slant * down) / half[2]) ** 2
        )
        # Edges are about a pixel wide, as partial volume makes them.
        inside = np.clip(0.5 + (1 - radius) * min(half) * min(shape[1:]) / 2, 0, 1)
        image += inside * (value - image)
    return image


def load(source: str) -> np.ndarray:
    """The slices `[n, y, x]` of matplotlib's MR image, or of the user's file."""
    if source == "mri":
        from matplotlib import get_data_path

        with gzip.open(Path(get_data_path(), "sample_data", "s1045.ima.gz")) as file:
            stack = np.frombuffer(file.read(), ">u2").reshape(1, 256, 256).astype(np.float32)
    else:
        stack = np.abs(read_images(source))
    if not stack.any():
        raise InputError(f"{source} is black; give an image of something")
    return stack / stack.max()


def cut(stack: np.ndarray, shape: tuple[int, int, int], depth: float) -> np.ndarray:
    """The slice of `stack` at `depth`, or all of it for a volume, resampled to `shape`."""
    places = (np.arange(shape[0]) - shape[0] // 2) * 2 / shape[0] + depth
    chosen = stack[np.clip((places + 1) / 2 * len(stack), 0, len(stack) - 1).astype(int)]
    if chosen.shape == shape:
        return chosen
    resized = torch.nn.functional.interpolate(
        torch.from_numpy(chosen)[None], shape[1:], mode="bicubic", antialias=True
    )
    return resized[0].clamp(0, 1).numpy()
