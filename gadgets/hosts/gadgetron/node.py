"""Runs our chain as the child process of one of Gadgetron's external nodes.

The `gadgetron` package is only the launcher here. Its own reader spins for ever on a closed
socket, fails on some buckets and ReconData, and reports a failure as a success.
"""

import math
import os
import socket
import threading
from collections.abc import Iterator
from typing import Any, NoReturn

from gadgets.allocator import reuse_freed_memory
from gadgets.hosts.connection.conversation import Conversation, log
from gadgets.hosts.connection.errors import GoneError, PeerError
from gadgets.hosts.connection.intake import Intake
from gadgets.hosts.connection.noise.store import NoiseStore
from gadgets.hosts.connection.peer import Peer
from gadgets.mrd import wire
from gadgets.mrd.header import parse_header
from gadgets.stream.feed import GADGETRON, Feed
from gadgets.stream.pipeline import Pipeline

#: Seconds. Generous, since the peer is our parent on this machine, and may be swapping.
_STALL_SECONDS = 300.0
_DRAIN_SECONDS = 2.0
_WATCH_SECONDS = 0.1


def recon(connection: Any) -> None:
    """Reconstruct the scan on a `gadgetron.external.Connection`, as its config says.

    A failure goes back as message 8 and ends the process with status 1.
    """
    reuse_freed_memory()  # the launcher started this process for us alone
    link: socket.socket = connection.socket.socket
    # We send the close ourselves, so that unread input can be drained after it.
    connection.socket.close = link.close
    talk = Conversation(Peer(link, "Gadgetron", _STALL_SECONDS), "csmri", gadgetron=True)
    finished = threading.Event()
    watcher = threading.Thread(target=_watch, args=(talk, os.getppid(), finished), daemon=True)
    watcher.start()
    try:
        pipeline = Pipeline.from_xml(connection.raw_bytes.config)
        header = parse_header(connection.raw_bytes.header)
        intake = Intake(header, _data(talk, finished), NoiseStore.in_folder(None), gadgetron=True)
        talk.reconstruct(pipeline, intake, Feed(intake, GADGETRON, intake.prewhitened))
    except Exception as error:
        talk.report(error)
        raise SystemExit(1) from None
    except BaseException:
        talk.report(GoneError("the reconstruction was interrupted; send the scan again"))
        raise
    finally:
        finished.set()
        watcher.join()  # No probe may follow the close.
        talk.close()
        if not talk.closed_by_peer:
            talk.peer.input.drain(math.inf, quiet=_DRAIN_SECONDS)
        talk.peer.close()


def _data(talk: Conversation, finished: threading.Event) -> Iterator[wire.Message]:
    try:
        yield from talk.data(patience=math.inf)  # A bucket may come only when the scan is over.
    except GoneError:
        if not finished.is_set():
            _leave()
        raise


def _watch(talk: Conversation, parent: int, finished: threading.Event) -> None:
    """Notice Gadgetron's death also while nothing is being read from it."""
    while not finished.wait(_WATCH_SECONDS):
        try:
            talk.presence.check()
        except GoneError:
            _leave()
        except PeerError:  # It has stalled, which whoever was sending reports.
            return
        if os.getppid() != parent:
            _leave()


def _leave() -> NoReturn:
    """Nobody is left to take an image, and a thread inside torch cannot be interrupted."""
    log.error("csmri: Gadgetron is gone; ending")
    os._exit(1)
