"""What the fully measured centre of k-space shows: dead channels, and a misplaced object."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from gadgets.stages.buffering.cartesian.grid import CALIBRATION_LINES, central_block
from gadgets.stages.buffering.cartesian.placement import Placement
from gadgets.stages.buffering.lines import Line, Position

# By axis (z, y, x): what is counted along it, and names the setting that negates the odd ones.
_ALONG = ("partitions", "rows", "samples")
_HOLLOW = 1.3  # A head that is folded into half its length stays below this.
_ROWS, _ROWS_OF_A_VOLUME, _SAMPLES = 24, 16, 32


def doubt_about_channels(lines: Sequence[Line], known: Collection[int]) -> str | None:
    """A warning of channels that hold only zeros, other than those `known` to be dead."""
    silent = np.ones(len(lines[0].samples), bool)
    silent[list(known)] = False
    for line in lines:
        silent[silent] = ~line.samples[silent].any(axis=1)
        if not silent.any():
            return None
    return (
        f"channels {np.flatnonzero(silent).tolist()} hold only zeros, so they are dead and the "
        "image lacks what they would see; check the coil"
    )


def coarse_image(lines: Sequence[Line], centre: Position, volume: bool) -> np.ndarray | None:
    """The magnitude `[z, y, x]`, with its middle at index 0; None without a measured centre."""
    side = central_block((line.position for line in lines), centre, volume)
    if side < CALIBRATION_LINES:
        return None
    side = min(side, _ROWS_OF_A_VOLUME if volume else _ROWS)
    shape = (side if volume else 1, side, _SAMPLES)
    near = [line for line in lines if abs(line.position[1] - centre[1]) <= side // 2]
    block = Placement(near, centre, shape)
    if not block.has_whole_lines():
        return None
    kspace = np.zeros((shape[0] * side, block.coils, _SAMPLES), np.complex64)
    kspace[block.rows] = block.average(0, len(block.rows))
    if not 0 < (peak := np.abs(kspace).max()) < np.inf:
        return None
    z, y, x = np.ix_(*(np.hanning(size + 2)[1:-1].astype(np.float32) for size in shape))
    kspace = kspace.reshape(*shape[:2], -1, _SAMPLES) / peak * (z * y * x)[:, :, None]
    return np.linalg.norm(np.fft.ifftn(kspace, axes=(0, 1, 3)), axis=2)


def doubts_about_signs(image: np.ndarray, negated: Collection[int]) -> Iterator[str]:
    """Warnings of the axes along which more of the object crosses the edge than the middle."""
    # Tissue counts alike whether it is bright or dim, so surface coils and fat do not decide.
    tissue = np.minimum(image, 0.3 * np.sort(image, axis=None)[int(0.98 * image.size)]) ** 2
    for axis, name in enumerate(_ALONG):
        profile = np.moveaxis(tissue, axis, 0).sum(axis=(1, 2))
        if (size := len(profile)) == 1:
            continue
        edge = min(profile[size // 2], profile[(size + 1) // 2])
        if edge > max(_HOLLOW * profile[0], 0.5 * profile.max()):
            yield (
                f"the object lies across the edge of the field of view along {'zyx'[axis]}, as "
                f"when alternate {name} have their sign flipped; if it looks shifted by half, set "
                f"AcquisitionBuffer.negate_odd_{name}={str(axis not in negated).lower()}"
            )
