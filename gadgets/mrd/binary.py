"""Checked reading of little-endian bytes: what the MRD codec is built from, and its limits."""

import math
import struct
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from gadgets.errors import InputError

MEBIBYTE = 1 << 20
#: A config, header, text or meta. Siemens headers that embed the protocol reach a few MiB.
MAX_TEXT_BYTES = 16 * MEBIBYTE
#: An acquisition or a waveform.
MAX_LINE_BYTES = 64 * MEBIBYTE
MAX_IMAGE_BYTES = 1024 * MEBIBYTE
#: A bucket, ReconData, ImageArray or array.
MAX_COMPOUND_BYTES = 4096 * MEBIBYTE
#: As many as an acquisition's channel mask has bits.
MAX_CHANNELS = 1024
MAX_DIMENSIONS = 16

U16 = struct.Struct("<H")
U32 = struct.Struct("<I")
U64 = struct.Struct("<Q")


class WireError(InputError):
    """Bytes that are no MRD message, or a message past a limit."""


class TruncatedError(WireError):
    """A stream that ends inside a message, or without a close message."""


class Readable(Protocol):
    """A blocking binary file, pipe or `socket.makefile("rb")`."""

    def read(self, size: int, /) -> bytes: ...


class Body:
    """The body of one message, which may take `limit` bytes at most from `stream`.

    Every length comes from the peer, so each is checked before anything is allocated.
    """

    __slots__ = ("_left", "_limit", "_stream", "name", "parts")

    def __init__(self, stream: Readable, name: str, limit: int) -> None:
        self._stream, self.name = stream, name
        self._left = self._limit = limit
        #: What has been read so far.
        self.parts: list[bytes] = []

    def expect(self, size: int) -> None:
        """Refuse the message now if `size` more bytes would take it past its limit."""
        if size > self._left:
            raise WireError(
                f"{self.name} announces {size:,} bytes, past the limit of "
                f"{self._limit // MEBIBYTE} MiB; send less, or check that the stream is intact"
            )

    def take(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        self.expect(size)
        self._left -= size
        data = self._stream.read(size)
        if len(data) < size:  # An unbuffered pipe gives what it has.
            whole = bytearray(data)
            while len(whole) < size and (more := self._stream.read(size - len(whole))):
                whole += more
            if len(whole) < size:
                raise TruncatedError(
                    f"the stream ends in the middle of {self.name}; send or copy the scan again"
                )
            data = bytes(whole)
        self.parts.append(data)
        return data

    def number(self, layout: struct.Struct = U64) -> int:
        """One unsigned integer."""
        return int(layout.unpack(self.take(layout.size))[0])

    def count(self, what: str, limit: int) -> int:
        """The `u64` length of a vector of `what`."""
        count = self.number()
        if count > limit:
            raise WireError(
                f"{self.name} announces {count:,} {what}, past the limit of {limit:,}; "
                "send fewer, or check that the stream is intact"
            )
        return count

    def text(self, layout: struct.Struct) -> bytes:
        """Counted text, as it was sent."""
        size = self.number(layout)
        Body(self._stream, f"the text of {self.name}", MAX_TEXT_BYTES).expect(size)
        return self.take(size)

    def array(self, dtype: DTypeLike, shape: Sequence[int]) -> np.ndarray:
        """A read-only array in C order."""
        itemsize = np.dtype(dtype).itemsize
        # An empty array takes no bytes, but NumPy still refuses absurd lengths on its other axes.
        if 0 in shape:
            self.expect(math.prod(filter(None, shape)))
        return np.frombuffer(self.take(math.prod(shape) * itemsize), dtype).reshape(shape)
