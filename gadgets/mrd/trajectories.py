"""What a trajectory's numbers mean. MRD fixes neither their unit nor their third column."""

import math
from dataclasses import dataclass

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.header import Encoding

MAX_SIDE = 1024
UNITS = ("auto", "matrix", "radians", "cycles", "encoded_cycles")
_MEANINGS = {
    "matrix": "±0.5 of the matrix",
    "radians": "±π",
    "cycles": "cycles a field of view",
    "encoded_cycles": "cycles an encoded field of view",
}
# How far out a trajectory may end, in cycles a pixel: without a word, and at all.
_USUAL, _POSSIBLE = (0.35, 0.56), (0.1, 0.75)


@dataclass(frozen=True)
class Canvas:
    """The pixels that a trajectory refers to. Each pair is (y, x).

    Attributes:
        pixel: its size in mm. The edge of k-space lies at half a cycle a pixel.
        shape: the recon field of view in such pixels.
        encoded: the encoded one.
    """

    pixel: tuple[float, float]
    shape: tuple[int, int]
    encoded: tuple[int, int]


def canvas_of(encoding: Encoding) -> Canvas:
    """Converters often fill the encoded matrix with the counts of samples and readouts."""
    encoded, recon = np.array(encoding.encoded.matrix[1:]), np.array(encoding.recon.matrix[1:])
    covered = np.array(encoding.encoded.field_of_view[1:])
    shown = np.array(encoding.recon.field_of_view[1:])
    pixel, wanted = covered / encoded, shown / recon
    steps = encoding.limits.get("kspace_encode_step_1")
    readouts = steps.maximum - steps.minimum + 1 if steps else 0
    if readouts == recon[0] and encoding.trajectory not in ("cartesian", "other"):
        wanted[0] = wanted[1]
    if pixel[1] < wanted[1] / 1.2:  # The samples are counted, but their field of view is not.
        pixel = wanted
        plain = np.rint(shown / pixel)
        encoded = np.where(encoded == 2 * plain, encoded, plain)
    elif encoding.trajectory not in ("cartesian", "other") or readouts == encoded[0] != recon[0]:
        pixel[0] = pixel[1] * wanted[0] / wanted[1]
        encoded[0] = max(1, round(covered[0] / pixel[0]))
    rows, columns = (round(side) for side in shown / pixel)
    if min(rows, columns) < 8 or max(rows, columns) > MAX_SIDE or encoded.max() > 4 * MAX_SIDE:
        raise InputError(
            f"the header asks for an image of {columns} x {rows} pixels from an encoded matrix of "
            f"{encoded[1]:.0f} x {encoded[0]:.0f}; a radial or spiral image may have 8 to "
            f"{MAX_SIDE} a side, so check its matrices and fields of view"
        )
    return Canvas(tuple(pixel.tolist()), (rows, columns), (int(encoded[0]), int(encoded[1])))


def planar(trajectory: np.ndarray) -> np.ndarray:
    """(kx, ky) of readouts `[..., sample, column]`.

    A third column is a density weight, or the kz of a stack. Neither is needed: weights are
    computed from the positions, and partitions are told by their counter.
    """
    if trajectory.shape[-1] < 2:
        raise InputError("the trajectory has one column; give kx and ky for each sample")
    if not np.isfinite(trajectory).all():
        raise InputError("the trajectory holds NaN or infinite values; export it again")
    if trajectory.shape[-1] > 2:
        third = trajectory[..., 2]
        size = np.abs(third).max()
        # A weight is never negative, and a stack's kz stays the same along a readout.
        if (
            third.min() < -0.1 * size
            and np.ptp(third, axis=-1).max() > 1e-3 * np.abs(trajectory[..., :2]).max()
        ):
            raise fully_3d("kz changes along its readouts")
    return trajectory[..., :2]


def fully_3d(evidence: str) -> InputError:
    return InputError(
        f"the trajectory is fully 3D ({evidence}), which is not supported; give a 2D scan, or a "
        "stack of stars or spirals with its partitions in kspace_encode_step_2"
    )


def extent_of(points: np.ndarray) -> float:
    """How far `[point, 2]` reach: the radius of a disc, or half the side of a square."""
    radius, side = float(np.hypot(*points.T).max()), float(np.abs(points).max())
    return radius if radius < 1.15 * side else side


def unit_scale(points: np.ndarray, canvas: Canvas, unit: str) -> tuple[np.ndarray, str | None]:
    """What to divide `points` `[point, 2]` by for cycles a pixel, and a doubt if there is one.

    Under "auto", the unit is the one in which they end nearest to the edge of k-space.
    """
    shape, encoded = np.array(canvas.shape[::-1]), np.array(canvas.encoded[::-1])
    scales = [
        ("matrix", np.ones(2)),
        ("radians", np.full(2, 2 * math.pi)),
        ("cycles", shape),
        ("encoded_cycles", encoded),
        # Every readout is oversampled, though the header says so of x alone.
        ("encoded_cycles", shape * encoded[0] / shape[0]),
    ]
    fits = [
        (name, scale, extent_of(points / scale)) for name, scale in scales if unit in ("auto", name)
    ]
    name, scale, reach = min(fits, key=lambda fit: round(abs(math.log(2 * fit[2] + 1e-30)), 1))
    if not _POSSIBLE[0] <= reach <= _POSSIBLE[1]:
        meaning = " or ".join(_MEANINGS[key] for key in UNITS[1:4] if unit == "auto")
        raise InputError(
            f"the trajectory reaches {extent_of(points):.4g}, which does not fit a matrix of "
            f"{shape[0]} x {shape[1]} as {meaning or _MEANINGS[unit]}; correct the trajectory, the "
            "matrix or AcquisitionBuffer.trajectory_unit"
        )
    if unit == "auto" and not _USUAL[0] <= reach <= _USUAL[1]:
        return scale, (
            f"the trajectory reaches {extent_of(points):.4g}, and is read as {_MEANINGS[name]}, "
            f"which is {2 * reach:.0%} of the matrix; if the object has the wrong size, set "
            "AcquisitionBuffer.trajectory_unit"
        )
    return scale, None


def check_extent(points: np.ndarray) -> None:
    """Refuse `[point, 2]`, in cycles a pixel, that cannot be the trajectory of an image."""
    if (reach := extent_of(points)) > _POSSIBLE[1]:
        raise InputError(
            f"an image's trajectory reaches {2 * reach:.3g} times as far as the matrix; give all "
            "images in one unit"
        )
    spread = np.linalg.svd(points - points.mean(0), compute_uv=False)
    if len(spread) < 2 or spread[1] <= 1e-3 * spread[0]:
        raise InputError(
            "an image's trajectory runs along one line, which encodes no image; check the "
            "trajectory, and the counters that tell images apart"
        )
