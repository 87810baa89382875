"""What is left of a scan in a file that may be cut short: its header's text and line headers."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gadgets.mrd.hdf5.common import DAMAGE, by_name, header_bytes
from gadgets.mrd.hdf5.rows import PlainRows
from gadgets.mrd.hdf5.scans import find_scan
from gadgets.mrd.messages import ACQUISITION_HEADER

_ROWS_AT_ONCE = 64
_DAMAGE = (*DAMAGE, OverflowError, AttributeError)


class _Endless(io.FileIO):
    """A file followed by zeros. HDF5 opens none that is shorter than it should be."""

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset, whence = offset + (1 << 40), io.SEEK_SET
        return super().seek(offset, whence)

    def readinto(self, target: Any) -> int:
        view = memoryview(target).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        return len(view)


@contextmanager
def open_remains(path: Path, group: str | None) -> Iterator[tuple[bytes, Iterator[np.ndarray]]]:
    """The header's text, and blocks of line headers up to any damage. Either may be empty."""
    raw, table = b"", None
    with ExitStack() as stack:
        with suppress(*_DAMAGE):
            file = stack.enter_context(h5py.File(stack.enter_context(_Endless(path)), "r"))
            usual = group or "dataset"  # Taken on trust, since its header may be what is lost.
            scan = file[usual if usual in file else find_scan(file, group, path)]
            table = scan["data"]
            raw = header_bytes(scan)
        yield raw, iter(()) if table is None else _line_headers(table, path)


def _line_headers(table: h5py.Dataset, path: Path) -> Iterator[np.ndarray]:
    with suppress(*_DAMAGE), path.open("rb") as file:
        if PlainRows.can_read(table):
            blocks: Any = PlainRows(table, file, whole=False)
        else:
            blocks = (table[at : at + _ROWS_AT_ONCE] for at in range(0, len(table), _ROWS_AT_ONCE))
        for block in blocks:
            yield by_name(block["head"], ACQUISITION_HEADER)
