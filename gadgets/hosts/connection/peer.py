"""One end of an MRD connection. No call waits for ever on a peer that has stopped."""

import contextlib
import io
import socket

from gadgets.hosts.connection.pace import TICK
from gadgets.hosts.connection.receiver import Receiver
from gadgets.hosts.connection.sender import Sender
from gadgets.mrd import wire
from gadgets.mrd.binary import MEBIBYTE

#: A machine that has lost power or its network is found out in a minute, not in two hours.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


class Peer:
    """A connected socket and its two halves. One thread may receive while others send.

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
        connection.settimeout(TICK)
        with contextlib.suppress(OSError):  # Not TCP, or already reset.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for option, value in _KEEP_ALIVE.items():
                if hasattr(socket, option):
                    connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        self.name, self.socket = name, connection
        self.input = Receiver(connection, name, stall, record)
        self.output = Sender(connection, name, stall, backlog)

    def receive(self, patience: float) -> wire.Message:
        """The next message, which must begin within `patience` seconds."""
        return self.input.receive(patience)

    def send(self, message: wire.Message) -> None:
        """Queue a message, waiting while the backlog is full."""
        self.output.send(message)

    def flush(self) -> None:
        """Wait until all that was queued has left."""
        self.output.flush()

    def close(self) -> None:
        """Close the socket, once no thread uses it. Unsent output is dropped."""
        self.input.stop()
        self.output.close()
        self.input.close()
        self.socket.close()
