"""Runs one scan through a chain: a thread a gadget, with bounded channels between them.

A failure travels downstream behind the messages that preceded it, so that those still become
images; everything upstream of it stops at once. No gadget is flushed after a failure, since half
a buffer would become a wrong image.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import suppress
from typing import Any

from gadgets.errors import CsmriError
from gadgets.mrd.messages import Acquisition, Image
from gadgets.stream.bundles import must_open, process_parts
from gadgets.stream.channel import Abandoned, Channel
from gadgets.stream.events import Events, Listener
from gadgets.stream.feed import Feed, TimeLimitError
from gadgets.stream.gadget import Context, Gadget

THREAD_PREFIX = "csmri-chain-"

_REPORT_SECONDS = 0.25
_WATCH_SECONDS = 0.1
# For finished images to pass the gadgets behind the one that has run out of time.
_DELIVERY_SECONDS = 1.0
# A thread cannot be interrupted in a read or a long computation; after these it is left behind,
# to end when that call returns.
_INPUT_GRACE_SECONDS = 0.25
_GADGET_GRACE_SECONDS = 3.0


class GadgetError(CsmriError):
    """A gadget raised something unforeseen, which is this error's `__cause__`."""


def blame(name: str, error: BaseException) -> CsmriError:
    """What a gadget raised, as an error that can be shown in one line."""
    if isinstance(error, CsmriError):
        return error
    failure = GadgetError(f"{name} failed: {type(error).__name__}: {error}")
    failure.__cause__ = error
    return failure


class _Stage:
    """One gadget at work between two channels."""

    def __init__(self, name: str, gadget: Gadget, upstream: list[Channel], outbox: Channel) -> None:
        self.name, self.gadget = name, gadget
        self.upstream, self.inbox, self.outbox = upstream, upstream[-1], outbox
        self.busy = 0.0
        self.working = self.failed = False

    def run(self) -> None:
        # No variable here holds a failure: its traceback would then keep buffers alive in a cycle.
        try:
            try:
                self._work(self.gadget.start)
                step = max(1, self.gadget.batch_step)
                while chunk := self.inbox.take(batch := max(1, self.gadget.batch_limit()), step):
                    self._process(chunk, batch)
                if self.inbox.complete:
                    self._work(self.gadget.flush)
                else:
                    with suppress(CsmriError):  # The failure that came first is the one to tell.
                        self._work(self.gadget.salvage)
            finally:
                self.gadget.stop()
        except Abandoned:
            if not self.outbox.refuses:
                self.outbox.abandon()  # closing it would look like a clean end, and cause a flush
        except BaseException as error:
            self.failed |= not self.outbox.refuses  # else it was only cancelled
            self.end(blame(self.name, error))
        else:
            self.outbox.close(self.inbox.failure)

    def end(self, failure: BaseException) -> None:
        """Stop this gadget and those before it. What it has yielded goes on, then the failure."""
        self.outbox.close(failure)
        for channel in reversed(self.upstream):
            channel.abandon()

    def _process(self, chunk: deque[object], batch: int) -> None:
        """Empty the chunk as it goes, so that a message is freed once it is dealt with."""
        handles = self.gadget.handles
        while chunk:
            if self.outbox.refuses:
                raise Abandoned
            if must_open(self.gadget, chunk[0]):
                self._work(process_parts, self.gadget, chunk.popleft())
                continue
            messages: list[object] = []
            while chunk and len(messages) < batch and isinstance(chunk[0], handles):
                messages.append(chunk.popleft())
            if messages:
                self._work(self.gadget.process_batch, messages)
            else:
                self.outbox.put(chunk.popleft())

    def _work(self, step: Callable[..., Iterable[object] | None], *arguments: object) -> None:
        """Pass on what a step yields. Time spent waiting for room is not busy time."""
        began, self.working = time.perf_counter(), True
        try:
            for result in step(*arguments) or ():
                self.busy += time.perf_counter() - began
                self.working = False
                self.outbox.put(result)
                began, self.working = time.perf_counter(), True
        finally:
            self.working = False
        self.busy += time.perf_counter() - began


class _Scan:
    """The threads and channels of one run."""

    def __init__(
        self, gadgets: Mapping[str, Gadget], header: Any, feed: Feed, events: Events
    ) -> None:
        self.events = events
        self.channels = [Channel()]
        self.stages = []
        for name, gadget in gadgets.items():
            outbox = Channel()
            gadget.context = Context(header, events, _refuses(outbox), feed.peer, feed.prewhitened)
            self.stages.append(_Stage(name, gadget, list(self.channels), outbox))
            self.channels.append(outbox)
        self.acquisitions = self.images = 0
        self._began = time.monotonic()
        self._ended = threading.Event()
        self._threads: list[tuple[threading.Thread, float]] = []

    def start(self, messages: Iterable[object], *, watched: bool) -> None:
        for stage in self.stages:
            self._spawn(stage.name, _GADGET_GRACE_SECONDS, stage.run)
        self._spawn("input", _INPUT_GRACE_SECONDS, self._feed, messages)
        if isinstance(messages, Feed):
            self._spawn("watch", _INPUT_GRACE_SECONDS, self._watch, messages)
        if watched:
            self._spawn("report", _INPUT_GRACE_SECONDS, self._report)

    def stop(self) -> None:
        self._ended.set()
        for channel in reversed(self.channels):  # so that no later gadget sees a clean end
            channel.abandon()
        stopped = time.monotonic()
        for thread, grace in self._threads:
            if thread is not threading.current_thread():  # a collector may close us from anywhere
                thread.join(max(0.0, stopped + grace - time.monotonic()))

    def totals(self) -> dict[str, Any]:
        return {
            "seconds": time.monotonic() - self._began,
            "acquisitions": self.acquisitions,
            "images": self.images,
            "busy": {stage.name: stage.busy for stage in self.stages},
        }

    def culprit(self) -> str | None:
        """The gadget whose failure reached the end of the chain; None if the host's side did."""
        return next((stage.name for stage in reversed(self.stages) if stage.failed), None)

    def _spawn(self, name: str, grace: float, work: Callable[..., None], *given: object) -> None:
        thread = threading.Thread(target=work, args=given, name=THREAD_PREFIX + name, daemon=True)
        thread.start()
        self._threads.append((thread, grace))

    def _feed(self, messages: Iterable[object]) -> None:
        inlet = self.channels[0]
        try:
            for message in messages:
                self.acquisitions += type(message) is Acquisition
                inlet.put(message)
                del message  # not to be held while the source is silent
        except Abandoned:
            pass
        except BaseException as error:
            inlet.close(error)
        else:
            inlet.close()

    def _watch(self, feed: Feed) -> None:
        """End the scan when its host says so, or when its time is up."""
        worked = dict.fromkeys(self.stages, 0.0)
        spent, before = 0.0, time.monotonic()
        while not self._ended.wait(_WATCH_SECONDS):
            try:
                feed.check()
            except Exception as error:
                self.stages[-1].end(error)
                return
            passed, before = time.monotonic() - before, time.monotonic()
            working = [stage for stage in self.stages if stage.working]
            for stage in working:
                worked[stage] += passed
            spent += passed if working else 0
            if spent > feed.time_limit:
                self._time_out(max(working, key=worked.__getitem__), feed.time_limit)
                return

    def _time_out(self, slowest: _Stage, limit: float) -> None:
        reason = (
            f"the scan was stopped after {limit:g} s of computing; ask for less work, such as "
            "fewer iterations or views, or raise --scan-timeout"
        )
        slowest.failed = True
        slowest.end(TimeLimitError(reason))
        if not self._ended.wait(_DELIVERY_SECONDS):
            self.stages[-1].end(TimeLimitError(reason))

    def _report(self) -> None:
        while not self._ended.wait(_REPORT_SECONDS):
            waiting = {stage.name: len(stage.inbox) for stage in self.stages}
            self.events("queues", {"waiting": waiting, **self.totals()})


def _refuses(channel: Channel) -> Callable[[], bool]:
    return lambda: channel.refuses


def run_chain(
    config: str,
    gadgets: Mapping[str, Gadget],
    header: Any,
    messages: Iterable[object],
    listener: Listener | None = None,
) -> Generator[object, None, None]:
    """Run fresh `gadgets`, keyed by instance name, as `Pipeline.run` describes."""
    events = Events(listener)
    feed = messages if isinstance(messages, Feed) else Feed(())
    scan = _Scan(gadgets, header, feed, events)
    outlet = scan.channels[-1]
    status = "cancelled"
    events("scan_begun", {"config": config, "gadgets": list(gadgets)})
    try:
        scan.start(messages, watched=listener is not None)
        while chunk := outlet.take():
            while chunk:
                if isinstance(chunk[0], Image):
                    scan.images += 1
                    events.image(chunk[0])
                yield chunk.popleft()
        if outlet.failure is not None:
            status = "failed"
            events("error", {"gadget": scan.culprit(), "message": str(outlet.failure)})
            raise outlet.failure
        status = "finished"
    finally:
        scan.stop()
        events("scan_ended", {"status": status, **scan.totals()})
