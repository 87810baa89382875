"""Arrays in NumPy's and BART's files. Nothing is unpickled, and large files are mapped."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

import numpy as np

from gadgets.errors import InputError

NPY_MAGIC, NPZ_MAGIC = b"\x93NUMPY", b"PK\x03\x04"
#: An array in an archive cannot be mapped, so it is read whole.
MAX_NPZ_BYTES = 8 << 30
BART_DIMENSIONS = 16


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is truncated, damaged or holds Python objects; save it again as plain arrays"
        ) from None


def read_npy(path: Path) -> np.ndarray:
    """The array of a `.npy` file, mapped read-only."""
    with _reading(path):
        return np.lib.format.open_memmap(path, mode="r")


def npz_names(path: Path) -> list[str]:
    """The names of the arrays in an `.npz` file."""
    with _reading(path), zipfile.ZipFile(path) as archive:
        return [name[:-4] for name in archive.namelist() if name.endswith(".npy")]


def read_npz(path: Path, name: str, *, or_only: bool = False) -> np.ndarray:
    """One array of an `.npz` file; with `or_only`, a sole array may have any name."""
    names = npz_names(path)
    if or_only and len(names) == 1:
        name = names[0]
    if name not in names:
        raise InputError(f"{path} has no array {name!r}, only {names[:12]}; save one by that name")
    with _reading(path), zipfile.ZipFile(path) as archive:
        if archive.getinfo(f"{name}.npy").file_size > MAX_NPZ_BYTES:
            raise InputError(
                f"{name!r} in {path} is past the limit of {MAX_NPZ_BYTES >> 30} GiB; "
                "save it as .npy, which has none"
            )
        with archive.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)


def read_cfl(header: Path, data: Path) -> np.ndarray:
    """A BART array, mapped read-only, whose axis i is BART's dimension i."""
    size = data.stat().st_size
    if not header.is_file():
        raise InputError(f"{header} is missing; put it beside {data.name}")
    with header.open(encoding="utf-8-sig", errors="replace") as file:
        lines = [line.strip() for line in file.read(1 << 16).splitlines() if line.strip()]
    try:
        shape = [int(word) for word in lines[lines.index("# Dimensions") + 1].split()]
    except (ValueError, IndexError):
        shape = [0]
    if min(shape) < 1 or math.prod(shape[BART_DIMENSIONS:]) > 1:
        raise InputError(f"{header} gives no BART dimensions; write the pair again")
    if size != 8 * math.prod(shape):
        raise InputError(
            f"{data} has {size:,} bytes, not the {8 * math.prod(shape):,} that {header.name} says; "
            "copy both files again"
        )
    padded = (shape + [1] * BART_DIMENSIONS)[:BART_DIMENSIONS]
    return np.memmap(data, "<c8", mode="r", shape=tuple(padded), order="F")
