"""Feeds a scan to `csmri recon` over ZeroMQ, and collects what comes out."""

import itertools
import threading
from collections.abc import Generator, Iterable
from pathlib import Path

from gadgets.errors import CsmriError
from gadgets.hosts.connection.errors import PeerError
from gadgets.hosts.connection.texts import printable, reported_error
from gadgets.hosts.zeromq.streams import open_reader, open_writer
from gadgets.mrd import wire


def feed(
    endpoint: str, messages: Iterable[wire.Message], timeout: float, curve: Path | None
) -> None:
    """Send `messages` and a close to the endpoint that the receiver has bound."""
    with open_writer(endpoint, bind=False, timeout=timeout, curve=curve) as writer:
        for message in itertools.chain(messages, [wire.Close()]):
            writer.write(wire.encode(message))
            writer.flush()


def exchange(
    endpoint: str,
    replies_from: str,
    messages: Iterable[wire.Message],
    timeout: float,
    curve: Path | None,
) -> Generator[wire.Message, None, None]:
    """As `gadgets.hosts.client.client.exchange`, with an endpoint for each direction."""
    failures: list[Exception] = []

    def send() -> None:
        try:
            feed(endpoint, messages, timeout, curve)
        except Exception as error:
            failures.append(error)

    sender = threading.Thread(target=send, name="mrd-sender", daemon=True)
    with open_reader(replies_from, bind=False, timeout=timeout, curve=curve) as reader:
        sender.start()
        try:
            for reply in wire.read_messages(reader):
                if (reason := reported_error(reply)) is not None:
                    raise PeerError(f"{endpoint} reports: {printable(reason)}")
                yield reply
        except CsmriError as error:
            failures.append(error)
    sender.join(1)
    if failures:
        raise failures[0]
