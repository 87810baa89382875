"""One connection to the server, from its first byte to its close."""

import contextlib
import socket
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from gadgets.errors import ConfigError, InputError
from gadgets.hosts.connection import request
from gadgets.hosts.connection.conversation import STALL_SECONDS, Conversation, log, out_of_order
from gadgets.hosts.connection.errors import GoneError, PeerError, SilenceError
from gadgets.hosts.connection.intake import Intake
from gadgets.hosts.connection.noise.lines import summary
from gadgets.hosts.connection.noise.store import NoiseStore
from gadgets.hosts.connection.peer import Peer
from gadgets.hosts.server.memory.budget import Budget, Claim
from gadgets.hosts.server.memory.demand import Demand
from gadgets.hosts.server.options import ServerOptions
from gadgets.hosts.server.places import BusyError, Places
from gadgets.hosts.server.recording import Recording
from gadgets.mrd import wire
from gadgets.mrd.header import Header, parse_header
from gadgets.mrd.parameters import Choice, json_parameters
from gadgets.stream.feed import GADGETRON, Feed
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
    budget: Budget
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
        self._claim = Claim(
            shared.budget,
            self._options.scan_timeout,
            lambda: self._talk.tell("waiting for memory that other scans hold"),
            self._talk.presence.check,
        )
        # Twice: a message is held as it came, and again as what it is decoded into.
        self._talk.peer.input.admit = lambda size: self._claim.grow(2 * size, what="a message")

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
                place.callback(self._claim.close)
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
        self._talk.peer.send(wire.Dependency(summary(self._shared.noise.get(measurement_id))))
        return None

    def _scan(self, choice: Choice) -> None:
        talk, configs = self._talk, self._shared.configs
        noise_scan = request.is_noise_scan(choice, configs)
        header, parameters, data = self._preamble(choice, noise_scan)
        if not noise_scan:
            pipeline, ignored = request.build(configs, choice, parameters, header)
        if header is None:  # A config and a close: legal, and no scan.
            return
        gadgetron = self._options.gadgetron
        intake = Intake(
            header, data, self._shared.noise, gadgetron=gadgetron, noise_scan=noise_scan
        )
        if noise_scan:
            self._keep_noise(intake)
            return
        if ignored:
            talk.warn(f"these parameters mean nothing here and are ignored: {', '.join(ignored)}")
        demand = Demand(self._claim, header, pipeline)
        feed = Feed(
            demand.admitted(intake),
            GADGETRON if gadgetron else request.peer_of(choice),
            intake.prewhitened,
            talk.presence.check,
            self._options.scan_timeout,
        )
        talk.reconstruct(pipeline, intake, feed, self._shared.run, demand.listen)

    def _preamble(
        self, choice: Choice, noise_scan: bool
    ) -> tuple[Header | None, dict[str, object], Iterator[wire.Message]]:
        """Read the header and the JSON parameters, which end only where the data begin."""
        talk, patience, fault = self._talk, self._options.timeout, None
        try:
            if not noise_scan:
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
            first = talk.receive(patience, take_parameters)
            if isinstance(first, wire.HeaderText):
                header, first = parse_header(first.raw), None
                first = talk.receive(patience, take_parameters)
            elif not isinstance(first, wire.Close):
                raise out_of_order(first, "the header")
        except SilenceError:
            if fault is None:
                raise
            if header is None:
                raise fault from None
        return header, parameters, talk.data(self._options.timeout, first)

    def _keep_noise(self, intake: Intake) -> None:
        deque(intake, maxlen=0)
        log.info("%s: noise scan of %d lines", self._talk.label, intake.noise_lines)
        if not intake.noise_lines:
            # No error: scanners send every adjustment scan this way, with noise or without.
            self._talk.warn("the noise scan holds no noise lines (flag 19), so nothing is kept")
        elif not intake.header.measurement_id:
            raise InputError("no later scan can name this noise scan; give it a measurementID")
