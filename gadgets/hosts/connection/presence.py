"""Finds out that a peer has vanished, also while nothing is being read from it.

TCP shows the same end of input for a peer that has died and for one that has closed only its
sending side and still waits for images; and behind unread input it shows none. Only a message
tells them apart: a dead peer's system answers it with a reset.
"""

import selectors
import socket
from time import monotonic

from gadgets.hosts.connection.errors import GoneError
from gadgets.hosts.connection.peer import Peer
from gadgets.mrd import wire
from gadgets.mrd.compound import WAVEFORM_HEADER

#: Seconds without traffic after which a peer is probed, if its input has ended or is held up.
_ENDED_SECONDS = 0.5
_HELD_UP_SECONDS = 1.0
_EMPTY_TEXT = wire.Text("")
_EMPTY_WAVEFORM = wire.Opaque(wire.Id.WAVEFORM, bytes(WAVEFORM_HEADER.itemsize))


class Presence:
    """Watches one peer.

    Args:
        gadgetron: it cannot read text, and would hand a waveform on to its next gadget. So it is
            probed only once its input has ended, which a live Gadgetron's never does.
    """

    def __init__(self, peer: Peer, gadgetron: bool) -> None:
        self._peer, self._gadgetron = peer, gadgetron
        self._traffic, self._since = (0, 0), monotonic()

    def check(self) -> None:
        """Raise `PeerError` if the peer is gone. Call it several times a second."""
        peer = self._peer
        peer.output.check()
        try:
            if not peer.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                self._probe_if_in_doubt()
                return
        except TimeoutError:  # The reader has just taken the input.
            return
        except (OSError, ValueError):
            pass
        raise GoneError(f"{peer.name} hung up early; send the scan again")

    def _probe_if_in_doubt(self) -> None:
        traffic = self._peer.input.received, self._peer.output.sent
        if traffic != self._traffic:
            self._traffic, self._since = traffic, monotonic()
        quiet = monotonic() - self._since
        if quiet < _ENDED_SECONDS or not self._has_input():
            return
        ended = not self._peer.socket.recv(1, socket.MSG_PEEK)
        if ended or (quiet >= _HELD_UP_SECONDS and not self._gadgetron):
            self._peer.output.send_if_idle(_EMPTY_WAVEFORM if self._gadgetron else _EMPTY_TEXT)

    def _has_input(self) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self._peer.socket, selectors.EVENT_READ)
            return bool(selector.select(0))
