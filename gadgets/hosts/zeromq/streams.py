"""An MRD stream over ZeroMQ's PUSH and PULL, one message a frame, as files for the wire codec.

A stream has exactly one peer. ZeroMQ would interleave two senders' scans, and deal images out
between two receivers, so a second peer is an error.
"""

import io
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

import zmq

from gadgets.hosts.zeromq.sockets import EndpointError, Peers, attach, full_endpoint, new_socket
from gadgets.mrd.binary import MAX_COMPOUND_BYTES

TIMEOUT_SECONDS = 60.0

_FRAMES_IN_FLIGHT = 64
_POLL_MILLISECONDS = 100
# News of a disconnect can overtake the last frames.
_STRAGGLER_SECONDS = 1.0
_LONGEST_LINGER = (1 << 31) - 1


def _stream_endpoint(text: str) -> str:
    # Over ipc, libzmq drops the frames that a busy receiver has not read when the sender leaves.
    if text.startswith("ipc://"):
        raise EndpointError("ZeroMQ's ipc:// can lose the end of a scan; use tcp://127.0.0.1:PORT")
    return full_endpoint(text)


class _Link(io.RawIOBase):
    """What both directions share. One thread may close it while another waits in it."""

    peer = ""

    def __init__(self, socket: zmq.Socket, endpoint: str, timeout: float) -> None:
        self._socket, self._endpoint, self._timeout = socket, endpoint, timeout
        self._peers = Peers(socket)
        self._lock = threading.Lock()
        self._closing = False

    def close(self) -> None:
        if not self._closing:
            self._closing = True
            with self._lock:
                self._peers.close()
        super().close()

    def _wait(self, event: int) -> bool:
        """Wait until the socket is ready; false if the peer has left. Hold the lock."""
        began = time.monotonic()
        left = None
        while not self._closing:
            ready = self._socket.poll(_POLL_MILLISECONDS, event)
            self._peers.update()
            if self._peers.met > 1:
                raise EndpointError(
                    f"a second {self.peer} connected at {self._endpoint}; connect one, and once"
                )
            if ready:
                return True
            now = time.monotonic()
            if self._peers.met and not self._peers.connected:
                left = left or now
                if now - left > _STRAGGLER_SECONDS:
                    return False
            elif now - began > self._timeout:
                raise self._timed_out()
        raise EndpointError(f"{self._endpoint} was closed")

    def _timed_out(self) -> EndpointError:
        where = f"at {self._endpoint} for {self._timeout:g} s"
        if self._peers.met:
            return EndpointError(f"the {self.peer} stalled {where}; check it, or raise --timeout")
        if self._peers.refused:
            return EndpointError(f"the handshake failed {where}; check --curve on both sides")
        return EndpointError(f"there was no {self.peer} {where}; start one, or raise --timeout")


class _Reader(_Link):
    """The frames' bytes, one after another. The sender's leaving is the end of the file."""

    peer = "sender"
    _frame = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        with self._lock:
            while not self._frame:
                if not self._wait(zmq.POLLIN):
                    return 0
                self._frame = memoryview(self._socket.recv())
            room = memoryview(target).cast("B")
            count = min(len(room), len(self._frame))
            room[:count] = self._frame[:count]
            self._frame = self._frame[count:]
            return count


class _Writer(_Link):
    """What is written between two flushes leaves as one frame."""

    peer = "receiver"

    def __init__(self, socket: zmq.Socket, endpoint: str, timeout: float) -> None:
        super().__init__(socket, endpoint, timeout)
        self._parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        self._parts.append(bytes(content))
        return len(self._parts[-1])

    def flush(self) -> None:
        frame, self._parts = b"".join(self._parts), []
        with self._lock:
            while frame and not self._closing:
                if not self._wait(zmq.POLLOUT):
                    raise self._left()
                with suppress(zmq.Again):  # it left in this instant
                    self._socket.send(frame, zmq.NOBLOCK)
                    return

    def check_peer(self) -> None:
        """Raise if the receiver has come and gone. It never waits, and any thread may call it."""
        if self._lock.acquire(blocking=False):  # Else `flush` is waiting, and finds out itself.
            try:
                if not self._closing:
                    self._peers.update()
                    if self._peers.met and not self._peers.connected:
                        raise self._left()
            finally:
                self._lock.release()

    def _left(self) -> EndpointError:
        return EndpointError(f"the receiver left {self._endpoint} before the end; see its log")


@contextmanager
def open_reader(
    endpoint: str, *, bind: bool, timeout: float = TIMEOUT_SECONDS, curve: Path | None = None
) -> Iterator[BinaryIO]:
    """A stream to read from a PUSH socket. Reading fails after `timeout` seconds of silence."""
    endpoint = _stream_endpoint(endpoint)
    options: dict[int, int] = {zmq.RCVHWM: _FRAMES_IN_FLIGHT, zmq.MAXMSGSIZE: MAX_COMPOUND_BYTES}
    with (
        new_socket(zmq.PULL, options, bind=bind, curve=curve) as socket,
        closing(_Reader(socket, endpoint, timeout)) as reader,
    ):
        attach(socket, endpoint, bind=bind)
        yield cast(BinaryIO, io.BufferedReader(reader))


@contextmanager
def open_writer(
    endpoint: str, *, bind: bool, timeout: float = TIMEOUT_SECONDS, curve: Path | None = None
) -> Iterator[BinaryIO]:
    """A stream to write to a PULL socket; flush it after each message.

    Flushing waits while the receiver is behind, and fails after `timeout` seconds of that.
    """
    endpoint = _stream_endpoint(endpoint)
    options: dict[int, int] = {zmq.SNDHWM: _FRAMES_IN_FLIGHT, zmq.IMMEDIATE: 1}
    with (
        new_socket(zmq.PUSH, options, bind=bind, curve=curve) as socket,
        closing(_Writer(socket, endpoint, timeout)) as writer,
    ):
        attach(socket, endpoint, bind=bind)
        # After a failure, finished images and the error's text still get a moment to leave.
        socket.linger = int(1000 * _STRAGGLER_SECONDS)
        yield cast(BinaryIO, writer)
        writer.flush()
        socket.linger = int(min(1000 * timeout, _LONGEST_LINGER))
        began = time.monotonic()
    # ZeroMQ tells that lingering ran out only by how long it took.
    if time.monotonic() - began >= 0.99 * timeout:
        raise writer._timed_out()
