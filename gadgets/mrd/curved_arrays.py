"""Turns samples and their trajectory into the header and lines that a scanner would have sent."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.arrays import blank_line
from gadgets.mrd.header import Encoding, Header, Limit, Space, parse_header
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Acquisition
from gadgets.mrd.trajectories import MAX_SIDE, extent_of, planar

_MOST = 0xFFFF


def as_readouts(trajectory: np.ndarray) -> np.ndarray:
    """Float32 `[..., readout, sample, column]`, also of kx + i·ky or of a single readout."""
    if trajectory.dtype.kind == "c":
        trajectory = np.stack([trajectory.real, trajectory.imag], axis=-1)
    if trajectory.ndim == 2:
        trajectory = trajectory[None]
    if (
        trajectory.dtype.kind not in "fiu"
        or trajectory.ndim < 3
        or trajectory.shape[-1] not in (2, 3)
        or not trajectory.size
    ):
        raise InputError(
            f"a trajectory of shape {trajectory.shape} and type {trajectory.dtype} cannot be used; "
            "give [readout, sample, 2] with (kx, ky), or complex [readout, sample]"
        )
    with np.errstate(over="ignore"):  # What overflows is refused as infinite.
        return trajectory.astype(np.float32)


def matrix_for(trajectory: np.ndarray, matrix: ArrayLike | None) -> tuple[int, int]:
    """The image's (y, x): as given, or the square that `[..., sample, column]` resolves."""
    if matrix is not None:
        sides = np.ravel(matrix)
        if sides.dtype.kind not in "iuf" or len(sides) not in (1, 2) or (sides % 1).any():
            raise InputError(f"the matrix cannot be {str(matrix)[:40]}; give a side, or (y, x)")
        return int(sides[0]), int(sides[-1])
    points = planar(trajectory)
    if (reach := extent_of(points.reshape(-1, 2))) > 1.5 * math.pi:
        if reach > MAX_SIDE:
            raise InputError(
                f"the trajectory reaches {reach:.4g}, past the limit of {MAX_SIDE // 2} cycles a "
                "field of view; check its unit"
            )
        side = 2 * math.ceil(reach - 0.45)  # Corrected delays carry it a little past the edge.
        return side, side
    # ±0.5 and ±π do not tell the field of view. Spokes are nearly always oversampled twofold.
    steps = np.diff(points, axis=-2)
    step = float(np.median(np.linalg.norm(steps, axis=-1))) if steps.size else 0.0
    if not step or np.abs(np.diff(steps, axis=-2)).max(initial=0) > 0.1 * step:
        raise InputError(
            f"the trajectory reaches {reach:.3g}, which does not tell the image's size; give the "
            "matrix, or the trajectory in cycles a field of view"
        )
    side = 2 * round((math.pi if reach > 1 else 0.5) / step / 2)
    return side, side


def curved_header(matrix: tuple[int, int], partitions: int = 1, slices: int = 1) -> Header:
    """That of a scan whose lines carry their trajectory, with pixels of 1 mm."""
    space = Space((partitions, *matrix), (float(partitions), float(matrix[0]), float(matrix[1])))
    limits = {
        "kspace_encode_step_2": Limit(0, partitions - 1, partitions // 2),
        "slice": Limit(0, slices - 1, 0),
    }
    return parse_header(with_xml(Header((Encoding(space, space, limits, "other"),))).raw)


def curved_lines(samples: np.ndarray, trajectory: np.ndarray) -> Iterator[Acquisition]:
    """The lines of `samples` `[coil, partition, readout, sample]`, as those of one image.

    `trajectory` is `[readout, sample, column]`, or has the partitions in front too.
    """
    coils, depth, readouts, length = samples.shape
    if trajectory.shape[:-1] not in ((readouts, length), (depth, readouts, length)):
        raise InputError(
            f"the samples have {readouts} readouts of {length}, but the trajectory has the shape "
            f"{trajectory.shape}; give one point for each sample"
        )
    if not 0 < min(samples.shape) <= max(samples.shape) <= _MOST:
        raise InputError(
            f"samples of shape {samples.shape} cannot be used; give 1 to {_MOST} along each axis, "
            "as [coil, readout, sample]"
        )
    paths = np.broadcast_to(trajectory, (depth, readouts, *trajectory.shape[-2:]))
    heads = np.repeat(np.array([blank_line(coils, length)]), depth * readouts)
    steps = np.indices((depth, readouts)).reshape(2, -1)
    heads["idx"]["kspace_encode_step_2"], heads["idx"]["kspace_encode_step_1"] = steps
    heads["trajectory_dimensions"] = trajectory.shape[-1]
    heads["flags"][0] |= flags.FIRST_IN_SLICE
    heads["flags"][-1] |= flags.LAST_IN_SLICE
    for number, (head, z, readout) in enumerate(zip(heads, *steps, strict=True), 1):
        data = np.ascontiguousarray(samples[:, z, readout], np.complex64)
        yield Acquisition(head, data, paths[z, readout], ends_image=number == len(heads))
