"""One end of an MRD connection. No call waits for ever on a peer that has stopped."""

import contextlib
import io
import math
import socket
import threading
from collections import deque
from time import monotonic
from typing import Any

from gadgets.errors import CsmriError
from gadgets.mrd import wire
from gadgets.mrd.binary import MEBIBYTE

#: Bytes a second. A message that arrives more slowly runs out of time.
MINIMUM_RATE = 16_384
#: How often a blocked thread looks at its deadline, in seconds.
_TICK = 0.2


class PeerError(CsmriError):
    """The other end is gone, has stalled or reports a failure."""


class GoneError(PeerError):
    """The connection ended without a close message."""


class SilenceError(PeerError):
    """No message began in time. The connection can still be read."""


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
            self.deadline = min(self.deadline + count / MINIMUM_RATE, now + self._stall)
            self.received += count
            if self.record is not None:
                self.record.write(buffer[:count])
            return count
        return 0


class Peer:
    """Messages to and from a connected socket. One thread may receive while others send.

    Output is queued, so a peer that reads only after it has sent everything does not hold up its
    own scan.

    Args:
        name: the other end, for error messages.
        stall: the seconds for which a message, once begun, may make no progress either way.
        backlog: the bytes of output that may wait before `send` blocks.
        record: gets a copy of every incoming byte.
    """

    def __init__(
        self,
        connection: socket.socket,
        name: str,
        stall: float,
        backlog: int = 256 * MEBIBYTE,
        record: io.RawIOBase | None = None,
    ) -> None:
        connection.settimeout(_TICK)
        with contextlib.suppress(OSError):  # Not TCP, or already reset.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.name = name
        self._socket, self._stall, self._backlog = connection, stall, backlog
        self._inlet = _Inlet(connection, stall, record)
        # Large, because every system call hands the interpreter to a busy gadget.
        self._input = io.BufferedReader(self._inlet, 1 << 22)
        self._reading = threading.Lock()
        self._between_messages = True
        self._output: deque[bytes] = deque()
        self._queued = 0
        self._changed = threading.Condition()
        self._broken: PeerError | None = None
        self._writer = threading.Thread(target=self._write, name="mrd-writer", daemon=True)
        self._writer.start()

    @property
    def has_spoken(self) -> bool:
        """Whether a single byte has arrived."""
        return self._inlet.received > 0

    def read(self, size: int, /) -> bytes:
        """For the codec. A message's first byte starts the stall clock."""
        if not self._between_messages:
            return self._input.read(size)
        first = self._input.read(1)
        self._between_messages = False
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
                    f"{self.name} hung up in the middle of a message; send the scan again"
                ) from None
            except TimeoutError:
                if self._between_messages:
                    raise SilenceError(
                        f"{self.name} sent nothing for {patience:g} s; check it, or raise --timeout"
                    ) from None
                raise PeerError(
                    f"{self.name} stalled for {self._stall:g} s in the middle of a message, or "
                    f"sends under {MINIMUM_RATE // 1024} KiB a second; check it and the network"
                ) from None
        if message is None:
            raise GoneError(f"{self.name} hung up without a close message; send the scan again")
        return message

    def send(self, message: wire.Message) -> None:
        """Queue a message, waiting while the backlog is full."""
        data = wire.encode(message)
        with self._changed:
            self._wait_for_backlog(self._backlog)
            self._output.append(data)
            self._queued += len(data)
            self._changed.notify_all()

    def flush(self) -> None:
        """Wait until all that was queued has left."""
        with self._changed:
            self._wait_for_backlog(0)

    def end_output(self) -> None:
        """Flush, then let the peer see the end of the stream."""
        self.flush()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def stop_receiving(self) -> None:
        """Make every `receive`, also one that waits in another thread, raise `GoneError`."""
        self._inlet.stopped = True

    def drain(self, seconds: float, quiet: float) -> None:
        """Discard input for `seconds` at most: until the peer hangs up, or pauses for `quiet`.

        Closing with unread input resets the connection, which costs the peer our last messages.
        """
        self.stop_receiving()
        with self._reading, contextlib.suppress(OSError):
            inlet = _Inlet(self._socket, self._stall, self._inlet.record)
            buffer, end = bytearray(1 << 16), monotonic() + seconds
            while (now := monotonic()) < end:
                inlet.deadline = min(now + quiet, end)
                if not inlet.readinto(buffer):
                    return

    def close(self) -> None:
        """Close the socket, once no thread uses it. Unsent output is dropped."""
        self.stop_receiving()
        self._break(GoneError(f"the connection to {self.name} is closed"))
        self._writer.join()
        with self._reading:
            self._socket.close()

    def _wait_for_backlog(self, size: int) -> None:
        mark, deadline = self._queued, monotonic() + self._stall
        while self._broken is None and self._queued > size:
            self._changed.wait(_TICK)
            now = monotonic()
            deadline = min(deadline + max(mark - self._queued, 0) / MINIMUM_RATE, now + self._stall)
            mark = self._queued
            if now > deadline:
                reason = f"{self.name} has read nothing for {self._stall:g} s; check that it runs"
                self._break(PeerError(reason))
        if self._broken is not None:
            raise type(self._broken)(*self._broken.args)

    def _break(self, reason: PeerError) -> None:
        with self._changed:
            self._broken = self._broken or reason
            self._output.clear()
            self._changed.notify_all()

    def _write(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._output or self._broken)
                if self._broken:
                    return
                rest = memoryview(self._output.popleft())
            while rest and not self._broken:
                try:
                    count = self._socket.send(rest)
                except TimeoutError:
                    continue
                except OSError:
                    self._break(GoneError(f"{self.name} hung up early; send the scan again"))
                    return
                rest = rest[count:]
                with self._changed:
                    self._queued -= count
                    self._changed.notify_all()
