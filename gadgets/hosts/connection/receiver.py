"""The incoming half of a connection: messages, each under a deadline."""

import contextlib
import io
import math
import socket
import threading
from collections.abc import Callable
from time import monotonic
from typing import Any

from gadgets.hosts.connection.errors import GoneError, PeerError, SilenceError
from gadgets.hosts.connection.pace import MINIMUM_RATE, earned
from gadgets.mrd import wire
from gadgets.mrd.binary import MEBIBYTE

_LARGE_BYTES = 16 * MEBIBYTE


class _Inlet(io.RawIOBase):
    """A socket's incoming bytes, under a deadline that arriving bytes push back."""

    def __init__(
        self, connection: socket.socket, stall: float, record: io.RawIOBase | None
    ) -> None:
        self._socket, self._stall, self.record = connection, stall, record
        self.deadline = math.inf
        self.stopped = False
        self.received = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self.stopped:
            try:
                count = self._socket.recv_into(buffer)
            except TimeoutError as error:
                if error.errno:  # Not our tick: keep-alive has found the peer dead.
                    break
                if monotonic() > self.deadline:
                    raise
                continue
            except OSError:
                break
            now = monotonic()
            if now > self.deadline + self._stall:  # It drips, too often for a tick to pass.
                raise TimeoutError
            self.deadline = earned(self.deadline, count, now + self._stall)
            self.received += count
            if self.record is not None:
                self.record.write(buffer[:count])
            return count
        return 0


class Receiver:
    """Reads one message at a time. The arguments are those of `Peer`.

    Attributes:
        admit: called with the bytes that a large message has reached, before they are read. It
            may wait, or raise.
    """

    def __init__(
        self, connection: socket.socket, name: str, stall: float, record: io.RawIOBase | None
    ) -> None:
        self._socket, self._name, self._stall = connection, name, stall
        self._inlet = _Inlet(connection, stall, record)
        # Large, because every system call hands the interpreter to a busy gadget.
        self._input = io.BufferedReader(self._inlet, 1 << 22)
        self._reading = threading.Lock()
        self._between_messages = True
        self._size = self._admitted = 0
        self.admit: Callable[[int], None] = lambda size: None

    @property
    def received(self) -> int:
        """The bytes taken from the socket so far."""
        return self._inlet.received

    def read(self, size: int, /) -> bytes:
        """For the codec. A message's first byte starts the stall clock."""
        if not self._between_messages:
            self._size += size
            if self._size > self._admitted:
                self._admitted = self._size + _LARGE_BYTES
                self.admit(self._admitted)
                self._inlet.deadline = monotonic() + self._stall
            return self._input.read(size)
        first = self._input.read(1)
        self._between_messages = False
        self._size, self._admitted = 0, _LARGE_BYTES
        self._inlet.deadline = monotonic() + self._stall
        return first

    def receive(self, patience: float) -> wire.Message:
        """The next message, which must begin within `patience` seconds."""
        with self._reading:
            self._between_messages = True
            self._inlet.deadline = monotonic() + patience
            try:
                message = None if self._inlet.stopped else wire.read_message(self)
            except wire.TruncatedError:
                raise GoneError(
                    f"{self._name} hung up in the middle of a message; send the scan again"
                ) from None
            except TimeoutError:
                if self._between_messages:
                    raise SilenceError(
                        f"{self._name} sent nothing for {patience:g} s; "
                        "check it, or raise --timeout"
                    ) from None
                raise PeerError(
                    f"{self._name} stalled for {self._stall:g} s in the middle of a message, or "
                    f"sends under {MINIMUM_RATE // 1024} KiB a second; check it and the network"
                ) from None
        if message is None:
            raise GoneError(f"{self._name} hung up without a close message; send the scan again")
        return message

    def stop(self) -> None:
        """Make every `receive`, also one that waits in another thread, raise `GoneError`."""
        self._inlet.stopped = True

    def drain(self, seconds: float, quiet: float) -> None:
        """Discard input for `seconds` at most: until the peer hangs up, or pauses for `quiet`.

        Closing with unread input resets the connection, which costs the peer our last messages.
        """
        self.stop()
        with self._reading, contextlib.suppress(OSError):
            inlet = _Inlet(self._socket, self._stall, self._inlet.record)
            buffer, end = bytearray(1 << 16), monotonic() + seconds
            while (now := monotonic()) < end:
                inlet.deadline = min(now + quiet, end)
                if not inlet.readinto(buffer):
                    return

    def close(self) -> None:
        """Stop, and wait until no thread reads the socket."""
        self.stop()
        with self._reading:
            pass
