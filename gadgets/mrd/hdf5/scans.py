"""Raw scans in HDF5: a header and a table of acquisitions."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.hdf5.common import (
    DAMAGE,
    OpenFile,
    append_rows,
    by_name,
    damaged,
    groups,
    header_bytes,
    open_file,
    write_header,
)
from gadgets.mrd.hdf5.rows import PlainRows
from gadgets.mrd.header import Header, parse_header
from gadgets.mrd.messages import (
    ACQUISITION_HEADER,
    IMAGE_COUNTERS,
    Acquisition,
)

_BLOCK_BYTES = 4 << 20
_BLOCK_LINES = 256
_FLOATS = h5py.vlen_dtype(np.float32)
_ROW = np.dtype([("head", ACQUISITION_HEADER), ("traj", _FLOATS), ("data", _FLOATS)])


class ScanReader(OpenFile):
    """A raw scan, opened read-only. It has a length, and iterating reads it in blocks.

    Args:
        group: where the scan is. By default `dataset`, or else the only group that holds one.
    """

    def __init__(self, path: str | Path, group: str | None = None) -> None:
        self.path = Path(path)
        self._file = open_file(self.path)
        try:
            self.group = find_scan(self._file, group, self.path)
            self._rows = self._file[self.group]["data"]
            self.header = parse_header(header_bytes(self._file[self.group]))
        except DAMAGE as error:
            self.close()
            raise error if isinstance(error, InputError) else damaged(self.path) from None

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Acquisition]:
        try:
            lines = self._directly() if PlainRows.can_read(self._rows) else self._by_library()
            total = len(self)
            for count, line in enumerate(lines, start=1):
                line.ends_scan = count == total
                yield line
        except DAMAGE as error:
            raise error if isinstance(error, InputError) else damaged(self.path) from None

    def _directly(self) -> Iterator[Acquisition]:
        """A first pass over the headers alone finds the last line of each image."""
        with Path(self._rows.file.filename).open("rb") as file:
            rows = PlainRows(self._rows, file)
            keys = (key for block in rows for key in _image_keys(block["head"]))
            ends = set({key: number for number, key in enumerate(keys)}.values())
            lines = itertools.chain.from_iterable(
                self._unpack(block["head"], rows.floats(block["data"]), rows.floats(block["traj"]))
                for block in rows
            )
            for number, line in enumerate(lines):
                line.ends_image = number in ends
                yield line

    def _by_library(self) -> Iterator[Acquisition]:
        start, count = 0, 1
        while len(block := self._rows[start : start + count]):
            yield from self._unpack(block["head"], block["data"], block["traj"])
            start += count
            largest = max(1, *(samples.nbytes for samples in block["data"]))
            count = max(1, min(_BLOCK_LINES, _BLOCK_BYTES // largest))

    def _unpack(
        self, heads: np.ndarray, samples: Iterable[np.ndarray], trajectories: Iterable[np.ndarray]
    ) -> Iterator[Acquisition]:
        heads = by_name(heads, ACQUISITION_HEADER)
        if (heads["flags"] & np.uint64(flags.COMPRESSED)).any():
            raise InputError(f"{self.path} holds compressed acquisitions; export it uncompressed")
        shapes = heads[["active_channels", "number_of_samples", "trajectory_dimensions"]].tolist()
        for head, shape, floats, path in zip(heads, shapes, samples, trajectories, strict=True):
            coils, length, dimensions = shape
            if floats.size != 2 * coils * length:
                raise InputError(
                    f"a line of {self.path} holds {floats.size // 2} samples, not the "
                    f"{coils} x {length} that its header says; export the scan again"
                )
            data = np.asarray(floats, np.float32).view(np.complex64).reshape(coils, length)
            yield Acquisition(head, data, path.reshape(length, dimensions) if dimensions else None)


def find_scan(file: h5py.File, wanted: str | None, path: Path) -> str:
    """The name of the group that holds the scan."""
    if _holds_scan(file.get(wanted or "dataset")):
        return wanted or "dataset"
    found = [name for name, group in groups(file) if _holds_scan(group)]
    if not found:
        raise InputError(
            f"{path} holds no MRD acquisitions; give a raw scan, which has a group "
            "with 'xml' and 'data'"
        )
    if wanted or len(found) > 1:
        problem = f"no scan in group {wanted!r}" if wanted else "several scans"
        raise InputError(f"{path} has {problem}; choose a group from {found}")
    return found[0]


def holds_scan(path: str | Path, group: str | None = None) -> bool:
    """Whether there are raw data in the file, or in that group of it."""
    with open_file(Path(path)) as file:
        try:
            places = [file.get(group)] if group else [each for _, each in groups(file)]
            return any(_holds_scan(place) and len(place["data"]) for place in places)
        except DAMAGE:
            raise damaged(Path(path)) from None


def write_scan(
    path: str | Path,
    header: Header,
    acquisitions: Iterable[Acquisition],
    *,
    group: str = "dataset",
) -> int:
    """Write a raw scan. Returns the number of lines."""
    with h5py.File(path, "w") as file:
        target = file.create_group(group)
        write_header(target, header)
        rows = target.create_dataset("data", (0,), _ROW, maxshape=(None,), chunks=(64,))
        remaining = iter(acquisitions)
        while lines := list(itertools.islice(remaining, _BLOCK_LINES)):
            block = np.empty(len(lines), _ROW)
            for row, line in zip(block, lines, strict=True):
                row["head"] = line.header
                trajectory = () if line.trajectory is None else line.trajectory
                row["traj"] = np.asarray(trajectory, np.float32).ravel()
                row["data"] = np.asarray(line.data, np.complex64).ravel().view(np.float32)
            append_rows(rows, block)
        return len(rows)


def _holds_scan(group: object) -> bool:
    if not isinstance(group, h5py.Group) or "xml" not in group:
        return False
    rows = group.get("data")
    return isinstance(rows, h5py.Dataset) and "head" in (rows.dtype.names or ())


def _image_keys(heads: np.ndarray) -> Iterator[tuple[int, ...]]:
    counters = [heads["encoding_space_ref"], *(heads["idx"][name] for name in IMAGE_COUNTERS)]
    return map(tuple, np.transpose(counters).tolist())
