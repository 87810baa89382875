"""MRD files in HDF5, in the layout that the ISMRMRD libraries read and write."""

import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.hdf5_rows import PlainRows
from gadgets.mrd.header import Header, parse_header
from gadgets.mrd.messages import (
    ACQUISITION_HEADER,
    IMAGE_COUNTERS,
    IMAGE_HEADER,
    Acquisition,
    Image,
)
from gadgets.mrd.meta import decode_meta, encode_meta

_BLOCK_BYTES = 4 << 20
_BLOCK_LINES = 256
_FLOATS = h5py.vlen_dtype(np.float32)
_ROW = np.dtype([("head", ACQUISITION_HEADER), ("traj", _FLOATS), ("data", _FLOATS)])
_TEXT = h5py.string_dtype("ascii")
# What h5py raises on a damaged file depends on where the damage is.
_DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError, IndexError)


class _OpenFile:
    _file: h5py.File

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


class ScanReader(_OpenFile):
    """A raw scan, opened read-only. It has a length, and iterating reads it in blocks.

    Args:
        group: where the scan is. By default `dataset`, or else the only group that holds one.
    """

    def __init__(self, path: str | Path, group: str | None = None) -> None:
        self.path = Path(path)
        self._file = _open(self.path)
        try:
            self.group = self._find_scan(group)
            self._rows = self._file[self.group]["data"]
            self.header = parse_header(_header_bytes(self._file[self.group]))
        except _DAMAGE as error:
            self.close()
            raise error if isinstance(error, InputError) else _damaged(self.path) from None

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Acquisition]:
        try:
            yield from self._directly() if PlainRows.can_read(self._rows) else self._by_library()
        except _DAMAGE as error:
            raise error if isinstance(error, InputError) else _damaged(self.path) from None

    def _directly(self) -> Iterator[Acquisition]:
        """A first pass over the headers alone finds the last line of each image."""
        with Path(self._rows.file.filename).open("rb") as file:
            rows = PlainRows(self._rows, file)
            keys = (key for block in rows for key in _image_keys(block["head"]))
            ends = set({key: number for number, key in enumerate(keys)}.values())
            lines = itertools.chain.from_iterable(
                self._unpack(
                    block["head"],
                    map(rows.floats, block["data"].tolist()),
                    map(rows.floats, block["traj"].tolist()),
                )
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
        heads = _by_name(heads, ACQUISITION_HEADER)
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

    def _find_scan(self, wanted: str | None) -> str:
        if _holds_scan(self._file.get(wanted or "dataset")):
            return wanted or "dataset"
        found = [name for name, group in _groups(self._file) if _holds_scan(group)]
        if not found:
            raise InputError(
                f"{self.path} holds no MRD acquisitions; give a raw scan, which has a group "
                "with 'xml' and 'data'"
            )
        if wanted or len(found) > 1:
            problem = f"no scan in group {wanted!r}" if wanted else "several scans"
            raise InputError(f"{self.path} has {problem}; choose a group from {found}")
        return found[0]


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
        _write_header(target, header)
        rows = target.create_dataset("data", (0,), _ROW, maxshape=(None,), chunks=(64,))
        remaining = iter(acquisitions)
        while lines := list(itertools.islice(remaining, _BLOCK_LINES)):
            block = np.empty(len(lines), _ROW)
            for row, line in zip(block, lines, strict=True):
                row["head"] = line.header
                trajectory = () if line.trajectory is None else line.trajectory
                row["traj"] = np.asarray(trajectory, np.float32).ravel()
                row["data"] = np.asarray(line.data, np.complex64).ravel().view(np.float32)
            _append(rows, block)
        return len(rows)


class ImageWriter(_OpenFile):
    """Writes each image to `<group>/<prefix>_<series>` as it comes; a new file unless `append`."""

    def __init__(
        self,
        path: str | Path,
        header: Header | None = None,
        group: str = "dataset",
        *,
        prefix: str = "image",
        append: bool = False,
    ) -> None:
        self._file = h5py.File(path, "r+" if append else "w")
        self._group, self._prefix = self._file.require_group(group), prefix
        if header is not None:
            _write_header(self._group, header)

    def write(self, image: Image) -> None:
        """Append one image. A series has one shape and one pixel type."""
        pixels = np.ascontiguousarray(image.data)
        if pixels.dtype.kind == "c":
            pixels = pixels.view([("real", pixels.real.dtype), ("imag", pixels.real.dtype)])
        name = f"{self._prefix}_{image.header['image_series_index']}"
        if name not in self._group:
            series = self._group.create_group(name)
            series.create_dataset("header", (0,), IMAGE_HEADER, maxshape=(None,), chunks=(16,))
            series.create_dataset("attributes", (0,), _TEXT, maxshape=(None,), chunks=(16,))
            shape = pixels.shape
            series.create_dataset(
                "data", (0, *shape), pixels.dtype, maxshape=(None, *shape), chunks=(1, *shape)
            )
        series = self._group[name]
        stored = series["data"]
        if (stored.shape[1:], stored.dtype) != (pixels.shape, pixels.dtype):
            raise InputError(
                f"{name} would mix {stored.dtype} {stored.shape[1:]} with {pixels.dtype} "
                f"{pixels.shape}, which an MRD file cannot hold; give each a series of its own"
            )
        attributes = encode_meta(image.meta)
        heads = np.array([image.header], IMAGE_HEADER)
        heads["attribute_string_len"] = len(attributes)
        _append(series["header"], heads)
        _append(series["attributes"], np.array([attributes], _TEXT))
        _append(stored, pixels[None])


def read_images(
    path: str | Path, group: str | None = None, *, prefix: str = "image"
) -> list[Image]:
    """The images of a file, or of one of its groups, by series and then as they were written."""
    images: list[Image] = []
    with _open(Path(path)) as file:
        try:
            for name, series in _groups(file if group is None else file[group]):
                if not name.rpartition("/")[2].startswith(prefix) or "header" not in series:
                    continue
                pixels = series["data"][:]
                if pixels.dtype.names:
                    pixels = pixels["real"] + 1j * pixels["imag"]
                heads = _by_name(series["header"][:], IMAGE_HEADER)
                metas = (decode_meta(text) for text in series["attributes"][:])
                images += map(Image, heads, pixels, metas)
        except _DAMAGE:
            raise _damaged(Path(path)) from None
    return sorted(images, key=lambda image: image.header["image_series_index"])


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except BlockingIOError:
        raise InputError(f"another program is writing {path}; close it there first") from None
    except OSError as error:
        if error.errno and not (path.is_file() and os.access(path, os.R_OK)):
            reason = os.strerror(error.errno).lower()
            raise InputError(f"cannot read {path}: {reason}; check the path") from None
        if not h5py.is_hdf5(path):
            what = "not an HDF5 file" if path.stat().st_size else "empty"
            raise InputError(f"{path} is {what}; give an MRD (ISMRMRD) file") from None
        raise _damaged(path) from None


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is truncated or damaged; copy or export it again")


def _groups(root: h5py.Group) -> list[tuple[str, h5py.Group]]:
    names = ["."]
    root.visit(names.append)
    return [(name, root[name]) for name in names if isinstance(root[name], h5py.Group)]


def _holds_scan(group: object) -> bool:
    if not isinstance(group, h5py.Group) or "xml" not in group:
        return False
    rows = group.get("data")
    return isinstance(rows, h5py.Dataset) and "head" in (rows.dtype.names or ())


def _image_keys(heads: np.ndarray) -> Iterator[tuple[int, ...]]:
    counters = [heads["encoding_space_ref"], *(heads["idx"][name] for name in IMAGE_COUNTERS)]
    return map(tuple, np.transpose(counters).tolist())


def _header_bytes(group: h5py.Group) -> bytes:
    return np.ravel(np.asarray(group["xml"][()], object))[0]


def _write_header(group: h5py.Group, header: Header) -> None:
    # An HDF5 string of variable length cannot hold a NUL; one of fixed length can.
    fixed = b"\0" in header.raw
    group["xml"] = np.array([header.raw], f"S{len(header.raw)}" if fixed else _TEXT)


def _by_name(records: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A packed copy of records whose writer may have padded or reordered their fields."""
    if records.dtype == dtype or dtype.names is None:
        return records.astype(dtype.base)
    packed = np.empty(records.shape, dtype)
    for name in dtype.names:
        packed[name] = _by_name(records[name], dtype[name])
    return packed


def _append(dataset: h5py.Dataset, rows: np.ndarray) -> None:
    dataset.resize(len(dataset) + len(rows), axis=0)
    dataset[len(dataset) - len(rows) :] = rows
