"""The MRD server: a thread a connection, and a bounded number of scans at a time."""

import contextlib
import itertools
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gadgets.errors import ConfigError, CsmriError
from gadgets.hosts.connection import request as server_request
from gadgets.hosts.connection.address import DEFAULT_PORT, Address
from gadgets.hosts.connection.conversation import STALL_SECONDS, Conversation, log, out_of_order
from gadgets.hosts.connection.noise_store import NoiseStore
from gadgets.hosts.connection.peer import GoneError, Peer, PeerError, SilenceError
from gadgets.hosts.server.recording import Recording, prepare_folder
from gadgets.mrd import wire
from gadgets.mrd.bucket_lines import unpack
from gadgets.mrd.header import parse_header
from gadgets.mrd.parameters import Choice, json_parameters
from gadgets.stream.pipeline import Pipeline, Runner
from gadgets.stream.remote import ClientConfigs

#: Connections beyond those with a scan: queries, handshakes, and refused clients being drained.
SPARE_CONNECTIONS = 64
#: Seconds for which a bad config may still be overridden by JSON, which clients send at once.
_OVERRIDE_SECONDS = 1.0
_TICK = 0.2


class BusyError(CsmriError):
    """The server takes no further scan now."""


@dataclass(frozen=True)
class ServerOptions:
    """How a server listens, and what it puts up with.

    Attributes:
        port: 0 takes a free one.
        max_clients: scans at a time.
        timeout: the longest pause between two messages of a scan, in seconds.
        record: the folder that keeps each incoming stream.
        gadgetron: the peers are Gadgetron's nodes instead of clients.
    """

    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    max_clients: int = 8
    timeout: float = 300.0
    record: Path | None = None
    gadgetron: bool = False


class Server:
    """Listens from the moment it is made; clients wait in line until `serve` is called."""

    def __init__(self, configs: ClientConfigs, options: ServerOptions) -> None:
        self._configs, self._options = configs, options
        self._stall = min(options.timeout, STALL_SECONDS)
        self._noise = NoiseStore()
        self._stopping = False
        self._scans = 0
        self._scans_changed = threading.Condition()
        self._threads: list[threading.Thread] = []
        if options.record is not None:
            prepare_folder(options.record)
        self._listener = _listen(options.host, options.port)
        self.address: Address = self._listener.getsockname()[:2]

    def stop(self) -> None:
        """Take no new scan, and let `serve` return after the running ones. Safe in a signal."""
        self._stopping = True

    def serve(self, run: Runner = Pipeline.run) -> None:
        """Serve until `stop` is called."""
        numbers = itertools.count(1)
        with self._listener:
            while not self._stopping:
                try:
                    self._welcome(self._listener.accept()[0], next(numbers), run)
                except TimeoutError:
                    pass
                except (OSError, RuntimeError) as error:  # Out of descriptors or threads.
                    log.error("cannot take a connection: %s", error)
                    time.sleep(_TICK)
        with self._scans_changed:
            log.info("stopping after %d running scans", self._scans)
            self._scans_changed.wait_for(lambda: self._scans == 0)
        deadline = time.monotonic() + 2  # For their close messages; idle connections are dropped.
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _welcome(self, connection: socket.socket, number: int, run: Runner) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= self._options.max_clients + SPARE_CONNECTIONS:
            talk = self._conversation(connection, number, None)
            talk.report(BusyError("the server has too many open connections; try again later"))
            talk.close()
            talk.peer.close()
            return
        thread = threading.Thread(target=self._attend, args=(connection, number, run), daemon=True)
        thread.start()
        self._threads.append(thread)

    def _conversation(
        self, connection: socket.socket, number: int, recording: Recording | None
    ) -> Conversation:
        gadgetron = self._options.gadgetron
        name = "Gadgetron" if gadgetron else "the client"
        return Conversation(
            Peer(connection, name, self._stall, record=recording),
            f"connection {number}",
            gadgetron,
            lambda query: server_request.answer(query, self._configs),
        )

    def _attend(self, connection: socket.socket, number: int, run: Runner) -> None:
        folder = self._options.record
        recording = None if folder is None else Recording(folder, number)
        talk = self._conversation(connection, number, recording)
        try:
            # The place is given up after the last image but before the close, so that a client
            # which connects again at once finds it free.
            with contextlib.ExitStack() as place:
                try:
                    if choice := self._opening(talk):
                        place.enter_context(self._place())
                        if recording is not None:
                            recording.keep()
                        self._scan(talk, choice, run)
                    talk.peer.flush()
                except Exception as error:
                    talk.report(error)
                    with contextlib.suppress(PeerError):
                        talk.peer.flush()
            talk.close()
            talk.peer.drain(1 if talk.closed_by_peer else self._options.timeout, self._stall)
        finally:
            talk.peer.close()
            if recording is not None:
                recording.close()

    @contextlib.contextmanager
    def _place(self) -> Iterator[None]:
        limit = self._options.max_clients
        with self._scans_changed:
            # A short wait, since a client that has just hung up may still hold a place.
            if not self._scans_changed.wait_for(lambda: self._scans < limit, timeout=0.5):
                raise BusyError(
                    f"the server is busy with too many clients (limit {limit}); "
                    "try again later, or raise --max-clients"
                )
            if self._stopping:
                raise BusyError("the server is shutting down; try again when it is back")
            self._scans += 1
        try:
            yield
        finally:
            with self._scans_changed:
                self._scans -= 1
                self._scans_changed.notify_all()

    def _opening(self, talk: Conversation) -> Choice | None:
        """The client's config; None if it came only to ask something, or to probe the port."""
        try:
            message = talk.receive(self._stall)
        except GoneError:
            if talk.peer.has_spoken:
                raise
            return None
        if isinstance(message, wire.Close):
            return None
        if not isinstance(message, Choice):
            raise out_of_order(message, "the config")
        measurement_id = server_request.noise_question(message)
        if measurement_id is None:
            return message
        talk.peer.send(wire.Dependency(self._noise.summary(measurement_id)))
        return None

    def _scan(self, talk: Conversation, choice: Choice, run: Runner) -> None:
        noise_only = server_request.is_noise_scan(choice)
        patience, fault = self._options.timeout, None
        try:
            if not noise_only:
                server_request.build(self._configs, choice, {})
        except ConfigError as error:
            patience, fault = _OVERRIDE_SECONDS, error
        parameters: dict[str, object] = {}

        def take_parameters(text: str) -> None:
            if found := json_parameters(text):
                parameters.clear()
                parameters.update(found)

        header, first = None, None
        try:
            first = talk.receive(patience, take_parameters)
            if isinstance(first, wire.HeaderText):
                header, first = parse_header(first.raw), None
                first = talk.receive(patience, take_parameters)
            elif not isinstance(first, wire.Close):
                raise out_of_order(first, "the header")
        except SilenceError:
            if fault is None:
                raise
        data = talk.data(self._options.timeout, first)
        del first  # It may be a whole scan.
        lines = self._noise.apply(header, unpack(header, data), talk.warn) if header else data
        if noise_only:
            log.info("%s: noise scan of %d lines", talk.label, sum(1 for _ in lines))
            return
        pipeline, ignored = server_request.build(self._configs, choice, parameters, header)
        if ignored:
            talk.warn(f"these parameters mean nothing here and are ignored: {', '.join(ignored)}")
        if header is not None or not talk.closed_by_peer:
            talk.reconstruct(pipeline, header, lines, run)


def _listen(host: str, port: int) -> socket.socket:
    try:
        # Both reference clients connect over IPv4 only, so that is what a name should mean.
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        both = host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server(
            (host or "127.0.0.1", port), family=family, dualstack_ipv6=both
        )
    except (OSError, UnicodeError, TypeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (")[0].lower()
        raise ConfigError(
            f"cannot listen on {host}:{port} ({reason}); choose another --port or --host"
        ) from None
    listener.settimeout(_TICK)
    return listener
