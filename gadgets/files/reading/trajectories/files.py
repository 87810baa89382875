"""A trajectory in a NumPy, BART or MRD file. Its format is told by content."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TypeGuard

import numpy as np

from gadgets.errors import InputError
from gadgets.files.names import cfl_pair
from gadgets.files.reading.arrays.files import (
    NPY_MAGIC,
    NPZ_MAGIC,
    npz_names,
    read_cfl,
    read_npy,
    read_npz,
)
from gadgets.files.reading.source import Source, opening
from gadgets.files.reading.stream import read_stream
from gadgets.mrd import flags, wire
from gadgets.mrd.curved_arrays import as_readouts
from gadgets.mrd.messages import Acquisition

MAX_POINTS = 1 << 27
# BART's dimensions for contrast, repetition, phase, slice; readout, sample and column.
_BART_ORDER = (5, 10, 11, 13, 2, 1, 0)


@dataclass(frozen=True)
class StoredTrajectory:
    """What a file says of a trajectory.

    Attributes:
        paths: float32 `[contrast, repetition, phase, slice, readout, sample, column]`.
        matrix: the image's side or (y, x), if an `.npz` file has it as `size`.
        counters: an MRD file's `idx` for each readout.
    """

    name: str
    paths: np.ndarray
    matrix: np.ndarray | None = None
    counters: np.ndarray | None = None


def read_trajectory(name: str) -> StoredTrajectory:
    with ExitStack() as stack, opening(name):
        if pair := cfl_pair(Path(name)):
            return _stored(name, _from_bart(read_cfl(*pair), name))
        source = Source(name, stack)
        if source.start.startswith(NPY_MAGIC):
            return _stored(name, read_npy(source.path()))
        if source.start.startswith(NPZ_MAGIC):
            return from_archive(source.path(), name)
        if wire.is_stream(source.start):
            return _from_lines(name, read_stream(source.file, name).messages)
        if source.is_hdf5():
            from gadgets.mrd.hdf5 import ScanReader

            return _from_lines(name, stack.enter_context(ScanReader(source.path())))
    raise InputError(f"{name} is no trajectory that we know; give .npy, .npz, BART .cfl or MRD")


def from_archive(path: Path, name: str) -> StoredTrajectory:
    """The array `trajectory` (or the only one) of an `.npz` file."""
    matrix = read_npz(path, "size") if "size" in npz_names(path) else None
    return _stored(name, read_npz(path, "trajectory", or_only=True), matrix)


def _stored(
    name: str, array: np.ndarray, matrix: np.ndarray | None = None, idx: np.ndarray | None = None
) -> StoredTrajectory:
    _check_size(name, array.size // 3)
    paths = as_readouts(array)
    if paths.ndim > len(_BART_ORDER):
        raise InputError(f"{name} has the shape {array.shape}; give [readout, sample, 2]")
    return StoredTrajectory(name, paths[(None,) * (len(_BART_ORDER) - paths.ndim)], matrix, idx)


def _check_size(name: str, points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"{name} is past the limit of {MAX_POINTS:,} points; split the scan")


def _from_bart(array: np.ndarray, name: str) -> np.ndarray:
    others = [axis for axis in range(array.ndim) if axis not in _BART_ORDER]
    if len(array) != 3 or any(array.shape[axis] > 1 for axis in others):
        raise InputError(
            f"{name} is no BART trajectory; give 3 x samples x readouts, as `bart traj` writes it"
        )
    return array.transpose([*others, *_BART_ORDER])[(0,) * len(others)].real


def is_image_line(message: object) -> TypeGuard[Acquisition]:
    """Whether a message is a line that takes a readout of a trajectory."""
    if not isinstance(message, Acquisition) or not message.data.size:
        return False
    bits = int(message.header["flags"])
    return not bits & (flags.ANY_NOT_IMAGE_DATA | flags.SURFACE_COIL_CORRECTION)


def _from_lines(name: str, messages: Iterable[Acquisition | wire.Opaque]) -> StoredTrajectory:
    paths, counters = [], []
    for line in messages:
        if is_image_line(line) and line.trajectory is not None:
            paths.append(line.trajectory[:, :3].copy())
            counters.append(line.header["idx"].copy())
            _check_size(name, len(paths) * len(paths[-1]))
    if len({path.shape for path in paths}) != 1:
        raise InputError(
            f"the lines of {name} carry no trajectory of one length; give another file"
        )
    return _stored(name, np.stack(paths), idx=np.array(counters))
