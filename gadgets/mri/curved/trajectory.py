"""Where the samples of a non-Cartesian scan lie, and the image that they encode."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Trajectory:
    """The path through k-space that all partitions of a buffer share.

    A sample at k is Σ image(r) · exp(−2πi k·r) / √`pixels`, with r in pixels from index `n // 2`.
    On a Cartesian grid of that many pixels, this is the centred unitary FFT.

    Attributes:
        points: float32 `[readout, sample, 2]` on the host, as (kx, ky) in cycles a pixel.
        shape: the field of view in pixels, as (y, x).
        grid: the pixels to solve for: `shape`, or more where the anatomy reaches beyond it.
        pixels: the size of the encoded matrix, which sets the image's units.
    """

    points: Tensor
    shape: tuple[int, int]
    grid: tuple[int, int]
    pixels: int
