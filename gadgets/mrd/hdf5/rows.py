"""Reads an acquisition table straight from the file, where its storage is plain.

The HDF5 library copies each line's samples several times, and cannot give the headers alone
without reading (and leaking) all the samples. A stored row holds only references to them, which
point into the "global heap collections" of the HDF5 file format specification, section III.E.
"""

import itertools
import os
import struct
from array import array
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import h5py
import numpy as np

from gadgets.mrd.hdf5.common import DAMAGE

_REFERENCE = np.dtype([("floats", "<u4"), ("collection", "<u8"), ("index", "<u4")])
_COLLECTION = struct.Struct("<5s3xQ")  # signature with version; bytes, these 16 included
_OBJECT = struct.Struct("<H6xQ")  # index; bytes, which are then padded to a multiple of 8
_ROWS_AT_ONCE = 256
_COLLECTIONS_KEPT = 8
_RUN_BYTES, _GAP_BYTES = 8 << 20, 1 << 20
_NOTHING = np.empty(0, np.float32)


class PlainRows:
    """Iterates over blocks of stored rows: `head`, and references for `floats` to resolve.

    Damage raises `ValueError`, `KeyError` or `OSError`.

    Args:
        whole: otherwise, the rows end without an error where the file or its index does.
    """

    def __init__(self, table: h5py.Dataset, file: BinaryIO, *, whole: bool = True) -> None:
        self._file, self._size, self._rows = file, file.seek(0, 2), len(table)
        head, offset = table.dtype.fields["head"][:2]
        offsets = [offset, *(table.dtype.fields[name][1] for name in ("traj", "data"))]
        self._layout = np.dtype(
            {
                "names": ["head", "traj", "data"],
                "formats": [head, _REFERENCE, _REFERENCE],
                "offsets": offsets,
                "itemsize": table.id.get_type().get_size(),
            }
        )
        self._rows_a_piece = step = table.chunks[0] if table.chunks else _ROWS_AT_ONCE
        self._addresses = array("Q")
        if table.chunks:
            with suppress(*(() if whole else DAMAGE)):
                table.id.chunk_iter(lambda chunk: self._addresses.append(chunk.byte_offset))
        else:
            first, size = table.id.get_offset(), self._layout.itemsize
            self._addresses.extend(range(first, first + self._rows * size, step * size))
        if not whole:
            self._keep_what_is_there()
        if len(self._addresses) != -(-self._rows // step):
            raise ValueError("rows are missing")
        self._recent: dict[int, dict[int, np.ndarray]] = {}  # Neighbours share collections.

    @staticmethod
    def can_read(table: h5py.Dataset) -> bool:
        """Whether the table is unfiltered, with 64-bit addresses and float32."""
        properties, stored = table.file.id.get_create_plist(), table.id.get_type()
        members = [stored.get_member_type(stored.get_member_index(n)) for n in (b"traj", b"data")]
        return (
            (properties.get_sizes(), properties.get_userblock()) == ((8, 8), 0)
            and not table.id.get_create_plist().get_nfilters()
            and bool(hasattr(table.id, "chunk_iter") if table.chunks else table.id.get_offset())
            and all(
                isinstance(member, h5py.h5t.TypeVlenID)
                and member.get_size() == _REFERENCE.itemsize
                and member.get_super() == h5py.h5t.IEEE_F32LE
                for member in members
            )
        )

    def __iter__(self) -> Iterator[np.ndarray]:
        size, step = self._layout.itemsize, self._rows_a_piece
        pieces = (
            self._read(address, min(step, self._rows - number * step) * size).data
            for number, address in enumerate(self._addresses)
        )
        while raw := b"".join(itertools.islice(pieces, max(1, _ROWS_AT_ONCE // step))):
            yield np.frombuffer(raw, self._layout)

    def floats(self, references: np.ndarray) -> Iterator[np.ndarray]:
        """The float32 values that each of a block's `traj` or `data` refers to."""
        listed = references.tolist()
        ahead: dict[int, np.ndarray] = {}
        for number, (count, collection, index) in enumerate(listed):
            if not count:
                yield _NOTHING
                continue
            if collection not in self._recent:
                if len(self._recent) == _COLLECTIONS_KEPT:
                    del self._recent[next(iter(self._recent))]
                if collection not in ahead:
                    ahead = self._read_run(listed[number:])
                self._recent[collection] = self._objects(collection, ahead.pop(collection, None))
            yield self._recent[collection][index].view(np.float32)

    def _keep_what_is_there(self) -> None:
        size, step, rows = self._layout.itemsize, self._rows_a_piece, 0
        for address in self._addresses:
            present = min(step, max(0, self._size - address) // size)
            rows += present
            if present < step:
                break
        self._rows = min(self._rows, rows)
        del self._addresses[-(-self._rows // step) :]

    def _read(self, address: int, size: int) -> np.ndarray:
        if address + size > self._size:
            raise ValueError("past the end of the file")
        content = np.empty(size, np.uint8)
        self._file.seek(address)
        if self._file.readinto(content) != size:  # type: ignore[attr-defined]
            raise ValueError("the file has shrunk")
        return content

    def _read_run(self, references: list[tuple[int, int, int]]) -> dict[int, np.ndarray]:
        """The first collections that follow each other closely, each as far as the next.

        One call reads them all, since every call hands the interpreter to another thread. Each
        gets an array of its own, so that a line which is kept holds no others.
        """
        starts = [references[0][1]]
        for _, collection, _ in references:
            if (
                collection - starts[0] > _RUN_BYTES
                or not 0 <= collection - starts[-1] <= _GAP_BYTES
            ):
                break
            if collection > starts[-1]:
                starts.append(collection)
        if len(starts) < 2 or starts[-1] > self._size or not hasattr(os, "preadv"):
            return {}
        run = {at: np.empty(stop - at, np.uint8) for at, stop in itertools.pairwise(starts)}
        count = os.preadv(self._file.fileno(), [each.data for each in run.values()], starts[0])
        return run if count == starts[-1] - starts[0] else {}

    def _objects(self, address: int, content: np.ndarray | None) -> dict[int, np.ndarray]:
        """Those of the collection at `address`, of which `content` may have been read."""
        if content is None or len(content) < _COLLECTION.size:
            content = self._read(address, _COLLECTION.size)
        signature, size = _COLLECTION.unpack_from(content.data)
        if signature != b"GCOL\1":
            raise ValueError("not a heap collection")
        content = content[:size] if size <= len(content) else self._read(address, size)
        objects, at = {}, _COLLECTION.size
        while at + _OBJECT.size <= size:
            index, length = _OBJECT.unpack_from(content.data, at)
            if not index:  # free space, to the end
                break
            at += _OBJECT.size
            objects[index] = content[at : at + length]
            at += -(-length // 8) * 8
        return objects
