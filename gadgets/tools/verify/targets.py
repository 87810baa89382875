"""Runs a case's scan in this process or on an MRD server, and notes what comes back and when."""

import itertools
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from gadgets.errors import CsmriError
from gadgets.files.reading.scans import Scan, open_scan
from gadgets.hosts.client import client
from gadgets.hosts.connection.errors import GoneError, PeerError
from gadgets.hosts.replay import replay
from gadgets.mrd import wire
from gadgets.mrd.header import parse_header
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition, Image
from gadgets.mrd.parameters import parameters_text
from gadgets.stream.events import Listener
from gadgets.stream.pipeline import Pipeline
from gadgets.stream.runner import GadgetError
from gadgets.tools.verify.cases import Chain, Input
from gadgets.tools.viewer.labels import counters

#: A case's images are held in memory.
MAX_IMAGES, MAX_IMAGE_BYTES = 100_000, 4 << 30


@dataclass
class Run:
    """What one scan gave.

    Attributes:
        truth: a simulation's ground truth.
        latencies: for each image, the seconds since its last line was handed over.
        warnings: those that came as events or as text, and those on the images.
        refusal: the error that the target reported in good order.
        fault: any other way in which it failed, such as a crash or a missing close.
    """

    truth: list[Image] = field(default_factory=list)
    images: list[Image] = field(default_factory=list)
    latencies: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refusal: str | None = None
    fault: str | None = None
    seconds: float = 0.0


class Target(Protocol):
    """Something that reconstructs scans."""

    name: str

    def images(self, scan: Scan, chain: Chain, listener: Listener) -> Generator[Image, None, None]:
        """Send a scan, and yield its images."""

    def break_off(self, scan: Scan, chain: Chain) -> None:
        """Send a scan's messages, but vanish in the middle of the last."""


class InProcess:
    """Our own chain, as `csmri recon` runs it."""

    name = "in process"

    def images(self, scan: Scan, chain: Chain, listener: Listener) -> Generator[Image, None, None]:
        yield from replay(scan, Pipeline(chain.config, chain.settings), listener=listener)

    def break_off(self, scan: Scan, chain: Chain) -> None:
        def cut_short() -> Iterator[Acquisition | wire.Opaque]:
            yield from scan.messages
            raise GoneError("the case hangs up")

        with suppress(CsmriError):
            list(self.images(replace(scan, messages=cut_short()), chain, lambda *event: None))


class RemoteServer:
    """Any MRD server. `timeout` is the longest wait for it, in seconds."""

    def __init__(self, address: client.Address, timeout: float) -> None:
        self._address, self._timeout = address, timeout
        self.name = "server {}:{}".format(*address)

    def images(self, scan: Scan, chain: Chain, listener: Listener) -> Generator[Image, None, None]:
        progress = time.monotonic()

        def messages() -> Iterator[wire.Message]:
            nonlocal progress
            for message in itertools.chain(_opening(scan, chain), scan.messages):
                progress = time.monotonic()
                yield message

        with closing(client.exchange(self._address, messages(), self._timeout)) as replies:
            for reply in replies:
                if isinstance(reply, Image):
                    progress = time.monotonic()
                    yield scan.upright(reply)
                elif time.monotonic() - progress > self._timeout:
                    raise PeerError(f"it sent no image and no close for {self._timeout:g} s")
                elif isinstance(reply, wire.Text) and reply.text.startswith("WARNING"):
                    listener("warning", {"message": reply.text.removeprefix("WARNING").strip()})

    def break_off(self, scan: Scan, chain: Chain) -> None:
        *whole, last = itertools.chain(_opening(scan, chain), scan.messages)
        raw = wire.encode(last)
        half = wire.Opaque(int.from_bytes(raw[:2], "little"), raw[2 : len(raw) // 2])
        with closing(client.connect(self._address, self._timeout)) as peer, suppress(PeerError):
            for message in (*whole, half):
                peer.send(message)
            peer.flush()


def _opening(scan: Scan, chain: Chain) -> list[wire.Message]:
    config = chain.config
    return [
        wire.ConfigText(config.read_bytes())
        if isinstance(config, Path)
        else wire.ConfigName(config),
        wire.HeaderText(scan.header.raw),
        *([parameters_text(chain.settings)] if chain.settings else []),
    ]


@contextmanager
def _open(source: Input) -> Iterator[tuple[Scan, list[Image]]]:
    if source.simulate is None:
        with open_scan(
            str(source.file), group=source.group, mask=source.mask, trajectory=source.trajectory
        ) as scan:
            yield scan, []
        return
    from gadgets.tools.simulate import Settings, simulate

    values = {k: tuple(v) if isinstance(v, list) else v for k, v in source.simulate.items()}
    made = simulate(values.pop("form", "plain"), Settings(**values))  # type: ignore[arg-type]
    # Through its bytes, since some forms differ in nothing else.
    yield Scan(parse_header(made.header.raw), made.acquisitions()), made.truth


def run_scan(target: Target, source: Input, chain: Chain, listener: Listener) -> Run:
    """Run one scan. An input that cannot be opened, or a server that is not there, is raised."""
    if source.disconnect:
        with _open(source) as (scan, _):
            count = sum(1 for _ in scan.messages)
        with _open(source) as (scan, _):
            first_half = itertools.islice(scan.messages, count // 2 + 1)
            target.break_off(replace(scan, messages=first_half), chain)
    with _open(source) as (scan, truth):
        run, began, size = Run(truth), time.monotonic(), 0
        sent: dict[tuple[int, ...], float] = {}  # By counters; () is the latest line of all.

        def timed(messages: Iterable[Any]) -> Iterator[Acquisition | wire.Opaque]:
            for message in client.paced(messages) if source.paced else messages:
                if isinstance(message, Acquisition):
                    key = tuple(int(message.header["idx"][name]) for name in IMAGE_COUNTERS)
                    sent[key] = sent[()] = time.monotonic()
                yield message  # type: ignore[misc]

        def listen(kind: str, fields: dict[str, Any]) -> None:
            if kind == "warning" and len(run.warnings) < MAX_IMAGES:
                run.warnings.append(fields["message"])
            listener(kind, fields)

        scan = replace(scan, messages=timed(() if source.empty else scan.messages))
        try:
            with closing(target.images(scan, chain, listen)) as images:
                for image in images:
                    since = sent.get(counters(image)) or sent.get((), began)
                    run.latencies.append(time.monotonic() - since)
                    run.images.append(image)
                    run.warnings += image.meta.get("CSMRI_Warning", ())
                    size += image.data.nbytes
                    if size > MAX_IMAGE_BYTES or len(run.images) > MAX_IMAGES:
                        raise PeerError(f"it sent over {MAX_IMAGES:,} images or 4 GiB of them")
        except client.UnreachableError:
            raise
        except client.ServerError as error:
            run.refusal = error.reason
            run.fault = None if error.closed else f"no close followed its error: {error.reason}"
        except (PeerError, wire.WireError, GadgetError) as error:
            run.fault = str(error)
        except CsmriError as error:
            if not isinstance(target, InProcess):  # Then it is our input that failed.
                raise
            run.refusal = str(error)
        run.seconds = time.monotonic() - began
    return run
