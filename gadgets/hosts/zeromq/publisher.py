"""Publishes scans' events and images over ZeroMQ, and subscribes to the events."""

import itertools
import json
import math
import secrets
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Self

import zmq

from gadgets.hosts.zeromq.sockets import EndpointError, Peers, attach, full_endpoint, new_socket
from gadgets.mrd import wire
from gadgets.mrd.messages import Image
from gadgets.stream.events import Listener
from gadgets.stream.pipeline import Pipeline, Runner

EVENT_VERSION = 1
EVENT_TOPIC = b"event/"
IMAGE_TOPIC = b"image"

# A subscriber that is this many messages behind misses the next ones.
_BACKLOG = 500
_LINGER_MILLISECONDS = 200
_MAX_EVENT_BYTES = 1 << 20


def _plain(value: Any) -> Any:
    """A value that strict JSON can hold; NaN and infinity become null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


class Publisher:
    """A PUB socket that any number of scans share. It drops messages rather than wait."""

    def __init__(self, endpoint: str, curve: Path | None = None) -> None:
        self.endpoint = full_endpoint(endpoint)
        self._lock = threading.Lock()
        options: dict[int, int] = {
            zmq.SNDHWM: _BACKLOG,
            zmq.LINGER: _LINGER_MILLISECONDS,
            zmq.MAXMSGSIZE: 4096,  # all that comes in is subscriptions
        }
        with ExitStack() as stack:
            self._socket = stack.enter_context(new_socket(zmq.PUB, options, bind=True, curve=curve))
            attach(self._socket, self.endpoint, bind=True)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._stack.close()

    def watching(self, run: Runner) -> Runner:
        """A runner that does what `run` does, and publishes it."""

        def run_and_publish(
            pipeline: Pipeline,
            header: Any,
            messages: Iterable[object],
            listener: Listener | None = None,
        ) -> Generator[object, None, None]:
            scan = {"version": EVENT_VERSION, "scan": secrets.token_hex(4), "config": pipeline.name}
            sequence = itertools.count()

            def publish(kind: str, fields: dict[str, Any]) -> None:
                envelope = {**scan, "sequence": next(sequence), "time": time.time(), "kind": kind}
                event = {**fields, **envelope}
                if kind == "error" and fields.get("gadget") is None:
                    # An input's error may quote its path, and files get named after patients.
                    event["message"] = "the input failed; see the host's own output"
                self._send(EVENT_TOPIC + kind.encode(), event)
                if listener is not None:
                    listener(kind, fields)

            with closing(run(pipeline, header, messages, publish)) as results:
                for result in results:
                    if isinstance(result, Image):
                        self._send(IMAGE_TOPIC, scan, wire.encode(result))
                    yield result

        return run_and_publish

    def _send(self, topic: bytes, fields: dict[str, Any], *content: bytes) -> None:
        frames = [topic, json.dumps(_plain(fields)).encode(), *content]
        with self._lock:
            if not self._socket.closed:
                self._socket.send_multipart(frames, zmq.NOBLOCK)


class Subscription:
    """A publisher's events. It may start before the publisher, and outlives its restarts."""

    def __init__(self, socket: zmq.Socket, peers: Peers, endpoint: str) -> None:
        self._socket, self._peers, self.endpoint = socket, peers, endpoint

    @property
    def connected(self) -> bool:
        return bool(self._peers.met and self._peers.connected)

    def receive(self, seconds: float) -> dict[str, Any] | None:
        """The next event, or None if none comes in that time."""
        ready = self._socket.poll(int(1000 * seconds))
        self._peers.update()
        if not ready:
            if self._peers.refused and not self._peers.met:
                raise EndpointError(
                    f"the handshake with {self.endpoint} failed; check that it is a --publish "
                    "endpoint, and --curve on both sides"
                )
            return None
        try:
            event = json.loads(self._socket.recv_multipart()[1])
            version = event["version"]
        except (IndexError, KeyError, TypeError, ValueError):
            raise EndpointError(f"{self.endpoint} publishes no csmri events; check it") from None
        if version != EVENT_VERSION:
            raise EndpointError(
                f"{self.endpoint} publishes events of version {version!r}, not {EVENT_VERSION}; "
                "use the same release of csmri on both sides"
            )
        return event


@contextmanager
def subscribe(endpoint: str, curve: Path | None = None) -> Iterator[Subscription]:
    """Subscribe to every event, and to no image."""
    endpoint = full_endpoint(endpoint)
    options: dict[int, int] = {zmq.MAXMSGSIZE: _MAX_EVENT_BYTES}
    with (
        new_socket(zmq.SUB, options, bind=False, curve=curve) as socket,
        closing(Peers(socket)) as peers,
    ):
        socket.subscribe(EVENT_TOPIC)
        attach(socket, endpoint, bind=False)
        yield Subscription(socket, peers, endpoint)
