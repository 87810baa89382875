"""An MRD client, for our server or any other."""

import contextlib
import itertools
import re
import socket
import threading
import time
from collections.abc import Generator, Iterable, Iterator

from gadgets.errors import InputError
from gadgets.hosts.connection.address import DEFAULT_PORT, Address
from gadgets.hosts.connection.errors import GoneError, PeerError, SilenceError
from gadgets.hosts.connection.peer import Peer
from gadgets.hosts.connection.texts import printable, reported_error
from gadgets.mrd import wire
from gadgets.mrd.binary import MEBIBYTE
from gadgets.mrd.messages import Acquisition

#: Seconds. MRD leaves the unit of time stamps open; this is Siemens'.
TIME_STAMP_TICK = 0.0025
_LONGEST_PAUSE = 60.0
_CONNECT_SECONDS = 10.0


class UnreachableError(PeerError):
    """No connection could be made."""


class ServerError(PeerError):
    """The server reported `reason`; `closed` tells whether its close message followed."""

    def __init__(self, name: str, reason: str, closed: bool) -> None:
        super().__init__(f"{name} reports: {reason}")
        self.reason, self.closed = reason, closed


def parse_address(text: str, port: int = DEFAULT_PORT) -> Address:
    """`HOST:PORT`, `HOST`, `PORT`, `:PORT` or `[IPV6]:PORT`."""
    parts = re.fullmatch(r"(?:\[(.+)\]|([\w.-]*))(?::(\d{1,5}))?", re.sub(r"^(\d+)$", r":\1", text))
    if parts is None or not 0 < int(parts[3] or port) < 65536:
        raise InputError(f"{text!r} is no server address; give HOST:PORT, such as localhost:9002")
    return parts[1] or parts[2] or "localhost", int(parts[3] or port)


def connect(address: Address, timeout: float) -> Peer:
    """A connection to a server, which may stall for `timeout` seconds."""
    name = "the server at {}:{}".format(*address)
    try:
        connection = socket.create_connection(address, min(timeout, _CONNECT_SECONDS))
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", None) or error).lower()
        raise UnreachableError(
            f"cannot reach {name} ({reason}); start it, or check the address"
        ) from None
    return Peer(connection, name, stall=timeout, backlog=8 * MEBIBYTE)


def paced(messages: Iterable[wire.Message]) -> Iterator[wire.Message]:
    """The messages, each line held back until its time stamp is due."""
    due, previous = None, 0
    for message in messages:
        if isinstance(message, Acquisition):
            stamp = int(message.header["acquisition_time_stamp"])
            pause = (stamp - previous) * TIME_STAMP_TICK
            if due is None:
                due = time.monotonic()
            elif 0 < pause <= _LONGEST_PAUSE:  # Else the clock passed midnight, or was not set.
                due += pause
            previous = stamp
            time.sleep(max(due - time.monotonic(), 0))
        yield message


class _Sender(threading.Thread):
    def __init__(self, peer: Peer, messages: Iterable[wire.Message]) -> None:
        super().__init__(name="mrd-sender", daemon=True)
        self._peer, self._messages = peer, messages
        self.error: Exception | None = None
        self.ended_at: float | None = None

    def run(self) -> None:
        try:
            for message in itertools.chain(self._messages, [wire.Close()]):
                self._peer.send(message)
            self._peer.flush()
        except GoneError:
            pass  # What the server said before it hung up can still be read, and says more.
        except PeerError as error:
            self.error = error
            self._peer.input.stop()
        except Exception as error:
            # Without a close, the server cannot take a damaged scan for a whole one.
            self.error = error
            with contextlib.suppress(PeerError):
                self._peer.output.end()
        finally:
            self.ended_at = time.monotonic()


def _replies(peer: Peer, sender: _Sender, timeout: float) -> Iterator[wire.Message]:
    while True:
        try:
            message = peer.receive(timeout)
        except SilenceError:  # A server may be silent for as long as the scan is arriving.
            if sender.ended_at is None or time.monotonic() - sender.ended_at < 0.5 * timeout:
                continue
            raise
        if isinstance(message, wire.Close):
            return
        if not isinstance(message, wire.Text) or message.text:  # Empty, it asks if we are there.
            yield message


def exchange(
    address: Address, messages: Iterable[wire.Message], timeout: float = 300
) -> Generator[wire.Message, None, None]:
    """Send `messages` and a close, and meanwhile yield what the server sends before its close.

    A scan is a `ConfigName` or `ConfigText`, a `HeaderText`, then the acquisitions.

    Raises:
        PeerError: after all its other replies, if the server reported an error, sent no close,
            or left us waiting for `timeout` seconds.
    """
    peer = connect(address, timeout)
    sender = _Sender(peer, messages)
    reported: list[str] = []
    failure: Exception | None = None
    try:
        sender.start()
        for reply in _replies(peer, sender, timeout):
            if (reason := reported_error(reply)) is None:
                yield reply
            else:
                reported.append(reason)
    except (PeerError, wire.WireError) as error:
        failure = error
    finally:
        peer.close()
        sender.join(1)  # Let it leave the caller's file, unless it is blocked on a pipe.
    if reported:
        failure = ServerError(peer.name, printable("; ".join(reported)), closed=failure is None)
    # A server that has failed may stop reading, which says less than its report does.
    if sender.error and not (reported and isinstance(sender.error, PeerError)):
        raise sender.error
    if failure:
        raise failure
