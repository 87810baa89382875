"""Packs pixels into a page without loss. `assets/planes.js` unpacks them."""

import base64
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gadgets.files.writing.series import scale, true_values
from gadgets.mrd.messages import Image

_WINDOW_SAMPLES = 20_000


@dataclass(frozen=True)
class Layer:
    """Pixels `[channel, z, y, x]` of 16-bit integers or float32, and their scale."""

    pixels: np.ndarray
    slope: float = 1.0
    intercept: float = 0.0

    def window(self) -> tuple[float, float]:
        """The true values of black and white: from zero, or even about it if some are negative."""
        sample = self.pixels.ravel()[:: (self.pixels.size // _WINDOW_SAMPLES) | 1]
        values = sample[np.isfinite(sample)].astype(float) * self.slope + self.intercept
        if not values.size:
            return 0.0, 0.0
        # Fat or a vessel beside a coil would leave the rest too dark if it set the window.
        bulk, bright = np.percentile(np.abs(values), (97, 99.8))
        high = float(np.clip(2 * bulk, bright / 2, bright) or np.abs(values).max())
        return -high if values.min() < 0 else 0.0, high

    def binned(self, side: int) -> "Layer":
        """With each block of `side` × `side` pixels as its mean."""
        if side == 1:
            return self
        edges = [(0, 0), (0, 0), *((0, -length % side) for length in self.pixels.shape[2:])]
        padded = np.pad(self.pixels, edges, "edge")
        *outer, rows, columns = padded.shape
        means = padded.reshape(*outer, rows // side, side, columns // side, side).mean((3, 5))
        means = means.round() if self.pixels.dtype.kind in "iu" else means
        return Layer(means.astype(self.pixels.dtype), self.slope, self.intercept)

    def blocks(self) -> Iterator[str]:
        """Each plane as base64 of deflate. Steps from pixel to pixel, byte by byte, shrink best."""
        size = self.pixels.itemsize
        for plane in self.pixels.reshape(-1, np.prod(self.pixels.shape[2:])):
            numbers = np.ascontiguousarray(plane).view(f"=u{size}")
            steps = np.diff(numbers, prepend=numbers.dtype.type(0)).astype(f"<u{size}")
            shuffled = steps.view(np.uint8).reshape(-1, size).T.tobytes()
            packer = zlib.compressobj(strategy=zlib.Z_RLE)
            yield base64.b64encode(packer.compress(shuffled) + packer.flush()).decode()


def unpacked_bytes(image: Image) -> int:
    """The size of an image's layers."""
    each = 8 if np.iscomplexobj(image.data) else 2 if _is_short(image) else 4
    return each * image.data.size


def layers(image: Image) -> tuple[Layer, Layer | None]:
    """The image as it is shown, and its phase in radians if it is complex."""
    if np.iscomplexobj(image.data):
        values = true_values(image)
        return Layer(np.abs(values).astype(np.float32)), Layer(np.angle(values).astype(np.float32))
    stored = image.data.dtype.newbyteorder("=") if _is_short(image) else np.float32
    return Layer(image.data.astype(stored), *scale(image)), None


def _is_short(image: Image) -> bool:
    return image.data.dtype.kind in "iu" and image.data.itemsize == 2
