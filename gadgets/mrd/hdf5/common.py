"""What scans and images share in an HDF5 file: opening it, its groups and its header."""

import os
import re
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.header import Header

TEXT = h5py.string_dtype("ascii")
# What h5py raises on a damaged file depends on where the damage is.
DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError, IndexError)


class OpenFile:
    _file: h5py.File

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def open_file(path: Path) -> h5py.File:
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
        if whole := re.search(r"stored_eof = (\d+)", str(error)):
            raise InputError(
                f"{path} is truncated, at {path.stat().st_size:,} of {int(whole[1]):,} bytes; "
                "copy or export it again"
            ) from None
        raise damaged(path) from None


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is truncated or damaged; copy or export it again")


def groups(root: h5py.Group) -> list[tuple[str, h5py.Group]]:
    names = ["."]
    root.visit(names.append)
    return [(name, root[name]) for name in names if isinstance(root[name], h5py.Group)]


def header_bytes(group: h5py.Group) -> bytes:
    return np.ravel(np.asarray(group["xml"][()], object))[0]


def write_header(group: h5py.Group, header: Header) -> None:
    # An HDF5 string of variable length cannot hold a NUL; one of fixed length can.
    fixed = b"\0" in header.raw
    group["xml"] = np.array([header.raw], f"S{len(header.raw)}" if fixed else TEXT)


def by_name(records: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A packed copy of records whose writer may have padded or reordered their fields."""
    if records.dtype == dtype or dtype.names is None:
        return records.astype(dtype.base)
    packed = np.empty(records.shape, dtype)
    for name in dtype.names:
        packed[name] = by_name(records[name], dtype[name])
    return packed


def append_rows(dataset: h5py.Dataset, rows: np.ndarray) -> None:
    dataset.resize(len(dataset) + len(rows), axis=0)
    dataset[len(dataset) - len(rows) :] = rows
