"""The reconstructing side of an MRD connection, shared by the server and the external gadget."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

from gadgets.errors import CsmriError, InputError
from gadgets.hosts.connection.errors import PeerError, SilenceError
from gadgets.hosts.connection.intake import Intake
from gadgets.hosts.connection.peer import Peer
from gadgets.hosts.connection.presence import Presence
from gadgets.hosts.connection.texts import printable
from gadgets.mrd import wire
from gadgets.mrd.messages import Acquisition, Image
from gadgets.stream.events import Listener
from gadgets.stream.feed import Feed
from gadgets.stream.pipeline import Pipeline, Runner

#: Seconds for which a message, once begun, may make no progress.
STALL_SECONDS = 20.0
_DATA = (Acquisition, wire.Bucket, wire.ReconData, Image)
_IN_WORDS = {wire.ConfigName: "config", wire.ConfigText: "config", wire.HeaderText: "header"}

log = logging.getLogger("csmri")


class Conversation:
    """Takes a scan from a peer, and answers only with what that kind of peer can read.

    Args:
        label: begins each log line.
        gadgetron: the peer is one of Gadgetron's nodes, which fail on text and want errors as
            message 8. Clients fail on message 8 and want text.
        answer: gives the response to a query.
    """

    def __init__(
        self,
        peer: Peer,
        label: str,
        gadgetron: bool,
        answer: Callable[[str], str] = lambda query: "Unknown query",
    ) -> None:
        self.peer, self.label, self._gadgetron, self._answer = peer, label, gadgetron, answer
        self.closed_by_peer = False
        self.presence = Presence(peer, gadgetron)

    def receive(
        self, patience: float, on_text: Callable[[str], None] = lambda text: None
    ) -> wire.Message:
        """The next message that moves the scan on. Others do not renew the peer's `patience`."""
        deadline = monotonic() + patience
        with contextlib.suppress(SilenceError):
            while (left := deadline - monotonic()) > 0:
                match message := self.peer.receive(left):
                    case Acquisition():
                        return message
                    case wire.Query(correlation, text):
                        self.peer.send(wire.Response(correlation, self._answer(text)))
                    case wire.Text(text):
                        on_text(text)
                    case wire.Opaque(id=identifier) if identifier != wire.Id.IMAGE_ARRAY:
                        pass
                    case _:
                        self.closed_by_peer = isinstance(message, wire.Close)
                        return message
        raise SilenceError(
            f"{self.peer.name} sent no data for {patience:g} s; check it, or raise --timeout"
        )

    def data(self, patience: float, first: wire.Message | None = None) -> Iterator[wire.Message]:
        """The data messages up to the peer's close, starting with one already received."""
        message = first or self.receive(patience)
        del first
        while not isinstance(message, wire.Close):
            if not isinstance(message, (*_DATA, wire.Opaque)):
                raise out_of_order(message, "data")
            yield message
            del message  # Not to be held while the peer is silent.
            message = self.receive(patience, self._late_text)

    def reconstruct(
        self,
        pipeline: Pipeline,
        intake: Intake,
        feed: Feed,
        run: Runner = Pipeline.run,
        listener: Listener | None = None,
    ) -> None:
        """Run the chain on the `feed` of an intake, and send each image once it is finished.

        Raises:
            InputError: a scan that should have given an image gave none.
        """

        def listen(kind: str, fields: dict[str, Any]) -> None:
            self._listen(kind, fields)
            if listener is not None:
                listener(kind, fields)

        sent, unsent = 0, set()
        with contextlib.closing(run(pipeline, intake.header, feed, listen)) as results:
            for result in results:
                passed_on = self._gadgetron and isinstance(result, Acquisition | wire.Opaque)
                if isinstance(result, Image) or passed_on:
                    self.peer.send(result)  # type: ignore[arg-type]
                    sent += 1
                else:
                    unsent.add(type(result).__name__)
        if unsent:
            names = ", ".join(sorted(unsent))
            self.warn(f"only images are sent back, but the chain also gave: {names}")
        if not sent:
            self._without_image(intake)

    def _without_image(self, intake: Intake) -> None:
        if intake.other_lines:
            raise InputError(
                "the scan gave no image; check that it holds more than noise and calibration, "
                "and that the chain ends in ImageOutputGadget"
            )
        if intake.noise_lines and intake.header.measurement_id:
            # No error: a scanner sends its noise scan with the same config as any other.
            self.warn("the scan holds only noise, so it gave no image; it is kept for later scans")
        elif intake.noise_lines:
            raise InputError(
                "the scan holds only noise, so it gave no image, and no later scan can name it; "
                "give its header a measurementID"
            )
        elif self._gadgetron:  # An earlier gadget may have kept all, as of a noise scan.
            self.warn("no line reached this node, so it gave no image")
        else:
            raise InputError("the scan holds no acquisitions, so it gave no image; send its lines")

    def warn(self, message: str) -> None:
        """Log a warning, and pass it on to a peer that can read text."""
        self.tell(message, logging.WARNING)

    def tell(self, message: str, level: int = logging.INFO) -> None:
        """The same for any level."""
        log.log(level, "%s: %s", self.label, printable(message))
        if not self._gadgetron:
            with contextlib.suppress(PeerError):
                self.peer.send(wire.Text(f"{logging.getLevelName(level):<9}{printable(message)}\n"))

    def report(self, error: Exception) -> None:
        """Log a failure and tell the peer, if it is still there."""
        foreseen = isinstance(error, CsmriError)
        reason = printable(str(error) if foreseen else f"{type(error).__name__}: {error}")
        log.error("%s: %s", self.label, reason, exc_info=error.__cause__ if foreseen else error)
        message = wire.Failure(reason) if self._gadgetron else wire.Text(f"ERROR    {reason}\n")
        with contextlib.suppress(PeerError):
            self.peer.send(message)

    def close(self) -> None:
        """Send the close message, and wait until it has left."""
        with contextlib.suppress(PeerError):
            self.peer.send(wire.Close())
            self.peer.output.end()

    def _late_text(self, text: str) -> None:
        if text.lstrip().startswith("{"):
            self.warn("JSON parameters that follow the first line are ignored; send them before it")

    def _listen(self, kind: str, fields: dict[str, Any]) -> None:
        if kind == "warning":
            self.warn(fields["message"])
        elif kind == "scan_begun":
            log.info("%s: begun with config %s", self.label, printable(fields["config"]))
        elif kind == "scan_ended":
            summary = "{status}, {acquisitions} lines in, {images} images out, {seconds:.1f} s"
            log.info("%s: %s", self.label, summary.format(**fields))


def out_of_order(message: wire.Message, expected: str) -> CsmriError:
    """The error for a message that has no place where `expected` should come."""
    if isinstance(message, wire.Failure):
        return PeerError("the other side reports an error of its own; see its log")
    found = _IN_WORDS.get(type(message), type(message).__name__)
    return InputError(
        f"{found} arrived in place of {expected}; send one config, one header, the data, then close"
    )
