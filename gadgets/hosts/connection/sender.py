"""The outgoing half of a connection: a bounded queue, and the thread that empties it."""

import contextlib
import socket
import threading
from collections import deque
from time import monotonic

from gadgets.hosts.connection.errors import GoneError, PeerError
from gadgets.hosts.connection.pace import TICK, earned
from gadgets.mrd import wire


class Sender:
    """Queues output, so that a peer which reads only after sending does not hold up its own scan.

    The arguments are those of `Peer`.
    """

    def __init__(self, connection: socket.socket, name: str, stall: float, backlog: int) -> None:
        self._socket, self._name, self._stall, self._backlog = connection, name, stall, backlog
        self._output: deque[bytes] = deque()
        self._queued = 0
        #: The bytes that have left.
        self.sent = 0
        self._changed = threading.Condition()
        self._broken: PeerError | None = None
        self._writer = threading.Thread(target=self._write, name="mrd-writer", daemon=True)
        self._writer.start()

    def send(self, message: wire.Message) -> None:
        """Queue a message, waiting while the backlog is full."""
        data = wire.encode(message)
        with self._changed:
            self._wait_for_backlog(self._backlog)
            self._output.append(data)
            self._queued += len(data)
            self._changed.notify_all()

    def send_if_idle(self, message: wire.Message) -> None:
        """Queue a message unless others are waiting. It never blocks."""
        with self._changed:
            if not self._queued:
                self.send(message)

    def check(self) -> None:
        """Raise the `PeerError` that sending has met, if any."""
        if self._broken is not None:
            raise type(self._broken)(*self._broken.args)

    def flush(self) -> None:
        """Wait until all that was queued has left."""
        with self._changed:
            self._wait_for_backlog(0)

    def end(self) -> None:
        """Flush, then let the peer see the end of the stream."""
        self.flush()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        """Drop what is unsent, and wait until no thread writes to the socket."""
        self._break(GoneError(f"the connection to {self._name} is closed"))
        self._writer.join()

    def _wait_for_backlog(self, size: int) -> None:
        mark, deadline = self._queued, monotonic() + self._stall
        while self._broken is None and self._queued > size:
            self._changed.wait(TICK)
            now = monotonic()
            deadline = earned(deadline, max(mark - self._queued, 0), now + self._stall)
            mark = self._queued
            if now > deadline:
                reason = f"{self._name} has read nothing for {self._stall:g} s; check that it runs"
                self._break(PeerError(reason))
        self.check()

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
                    self._break(GoneError(f"{self._name} hung up early; send the scan again"))
                    return
                rest = rest[count:]
                with self._changed:
                    self._queued -= count
                    self.sent += count
                    self._changed.notify_all()
