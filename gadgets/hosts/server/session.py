"""One connection to the server, from its first byte to its close."""

import contextlib
import socket
from dataclasses import dataclass

from gadgets.errors import ConfigError
from gadgets.hosts.connection import request
from gadgets.hosts.connection.conversation import STALL_SECONDS, Conversation, log, out_of_order
from gadgets.hosts.connection.errors import GoneError, PeerError, SilenceError
from gadgets.hosts.connection.noise_store import NoiseStore
from gadgets.hosts.connection.peer import Peer
from gadgets.hosts.server.options import ServerOptions
from gadgets.hosts.server.places import BusyError, Places
from gadgets.hosts.server.recording import Recording
from gadgets.mrd import wire
from gadgets.mrd.bucket_lines import unpack
from gadgets.mrd.header import parse_header
from gadgets.mrd.parameters import Choice, json_parameters
from gadgets.stream.pipeline import Runner
from gadgets.stream.remote import ClientConfigs

#: Seconds for which a bad config may still be overridden by JSON, which clients send at once.
_OVERRIDE_SECONDS = 1.0


@dataclass(frozen=True)
class Shared:
    """What all the sessions of a server have in common."""

    options: ServerOptions
    configs: ClientConfigs
    places: Places
    noise: NoiseStore
    run: Runner


class Session:
    """A client's queries, or its one scan. Call either `attend` or `turn_away`, once."""

    def __init__(self, connection: socket.socket, number: int, shared: Shared) -> None:
        self._shared, self._options = shared, shared.options
        self._stall = min(self._options.timeout, STALL_SECONDS)
        folder, gadgetron = self._options.record, self._options.gadgetron
        self._recording = None if folder is None else Recording(folder, number)
        name = "Gadgetron" if gadgetron else "the client"
        self._talk = Conversation(
            Peer(connection, name, self._stall, record=self._recording),
            f"connection {number}",
            gadgetron,
            lambda query: request.answer(query, shared.configs),
        )

    def turn_away(self) -> None:
        """Tell the client that there is no room for its connection."""
        self._talk.report(BusyError("the server has too many open connections; try again later"))
        self._talk.close()
        self._talk.peer.close()

    def attend(self) -> None:
        """Serve the client to the end. Any failure is reported to it, and goes no further."""
        talk = self._talk
        try:
            # The place is given up after the last image but before the close, so that a client
            # which connects again at once finds it free.
            with contextlib.ExitStack() as place:
                try:
                    if choice := self._opening():
                        place.enter_context(self._shared.places.take())
                        if self._recording is not None:
                            self._recording.keep()
                        self._scan(choice)
                    talk.peer.flush()
                except Exception as error:
                    talk.report(error)
                    with contextlib.suppress(PeerError):
                        talk.peer.flush()
            talk.close()
            talk.peer.input.drain(1 if talk.closed_by_peer else self._options.timeout, self._stall)
        finally:
            talk.peer.close()
            if self._recording is not None:
                self._recording.close()

    def _opening(self) -> Choice | None:
        """The client's config; None if it came only to ask something, or to probe the port."""
        try:
            message = self._talk.receive(self._stall)
        except GoneError:
            if self._talk.peer.input.received:
                raise
            return None
        if isinstance(message, wire.Close):
            return None
        if not isinstance(message, Choice):
            raise out_of_order(message, "the config")
        measurement_id = request.noise_question(message)
        if measurement_id is None:
            return message
        self._talk.peer.send(wire.Dependency(self._shared.noise.summary(measurement_id)))
        return None

    def _scan(self, choice: Choice) -> None:
        noise_only = request.is_noise_scan(choice)
        patience, fault = self._options.timeout, None
        try:
            if not noise_only:
                request.build(self._shared.configs, choice, {})
        except ConfigError as error:
            patience, fault = _OVERRIDE_SECONDS, error
        parameters: dict[str, object] = {}

        def take_parameters(text: str) -> None:
            if found := json_parameters(text):
                parameters.clear()
                parameters.update(found)

        header, first = None, None
        try:
            first = self._talk.receive(patience, take_parameters)
            if isinstance(first, wire.HeaderText):
                header, first = parse_header(first.raw), None
                first = self._talk.receive(patience, take_parameters)
            elif not isinstance(first, wire.Close):
                raise out_of_order(first, "the header")
        except SilenceError:
            if fault is None:
                raise
        data = self._talk.data(self._options.timeout, first)
        del first  # It may be a whole scan.
        lines = (
            self._shared.noise.apply(header, unpack(header, data), self._talk.warn)
            if header
            else data
        )
        if noise_only:
            log.info("%s: noise scan of %d lines", self._talk.label, sum(1 for _ in lines))
            return
        pipeline, ignored = request.build(self._shared.configs, choice, parameters, header)
        if ignored:
            self._talk.warn(
                f"these parameters mean nothing here and are ignored: {', '.join(ignored)}"
            )
        if header is not None or not self._talk.closed_by_peer:
            self._talk.reconstruct(pipeline, header, lines, self._shared.run)
