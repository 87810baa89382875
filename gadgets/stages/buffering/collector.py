"""Takes the lines of a scan, and gives each image once it is complete and has its reference."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.completion import Completion
from gadgets.stages.buffering.layout import Frame
from gadgets.stages.buffering.lines import Key, Line, size_of
from gadgets.stages.buffering.references import Choice, Reference, References
from gadgets.stages.buffering.sorting import Sorted, Sorter, tag_of

MAX_HELD_BYTES = 8 << 30


class Collected(NamedTuple):
    """An image's lines, and its reference unless it calibrates itself."""

    frame: Frame
    reference: Reference | None


class Collector:
    """Joins sorting, completion and references. `warn` takes what concerns no single image."""

    def __init__(
        self, sorter: Sorter, warn: Callable[[str], None], send_early: bool = True
    ) -> None:
        self._sorter, self._warn, self._send_early = sorter, warn, send_early
        self._references = References()
        self._completion = Completion(self._references.embedded)
        self._waiting: dict[int, deque[Frame]] = defaultdict(deque)  # complete; by slice
        self._held = 0

    def add(self, message: Acquisition) -> Iterator[Collected]:
        """Take a line, and give the images that it makes ready."""
        tag = tag_of(message)
        key, streamed = tag.key, message.ends_image is None
        wanted = self._sorter.sort(message, tag)
        if isinstance(wanted, Sorted):
            self._count_memory(wanted.line)
            if wanted.calibrating:
                self._add_calibration(key, wanted, streamed)
            if wanted.imaging:
                yield from self._add_imaging(key, wanted, streamed)
            elif streamed and tag.flags & flags.LAST_IN_SLICE:
                yield from self._settle_references()
        elif wanted == "surface_coil_correction":
            self._warn(
                "lines with flag 29 (surface-coil correction) are dropped; if they are imaging "
                "lines, set AcquisitionBuffer.keep_surface_coil_lines=true"
            )
        if message.ends_image and self._send_early:
            self._references.settle(key)
            yield from self._complete(self._completion.frames.get(key), key.slice, recall=False)

    def flush(self) -> Iterator[Collected]:
        """The scan has ended: give all that is left."""
        frames = sorted(self._completion.frames.values(), key=lambda frame: frame.key)
        for frame in frames:
            if not frame.complete:
                self._references.offer(frame)
        self._waiting.clear()
        frames.reverse()
        while frames:
            frame = frames.pop()
            if choice := self._references.choose(frame, final=True):
                yield from self._send(frame, choice, recall=False)

    def _count_memory(self, line: Line) -> None:
        """Adds up cheaply, and takes stock only when that sum passes the limit."""
        self._held += size_of((line,))
        if self._held > MAX_HELD_BYTES:
            self._held = sum(size_of(frame.lines) for frame in self._completion.frames.values())
            self._held += self._references.size()
            if self._held > 0.99 * MAX_HELD_BYTES:
                raise InputError(
                    f"unfinished images hold {MAX_HELD_BYTES >> 30} GiB, which is the limit; "
                    "finish each image before the next, or split the scan"
                )

    def _add_calibration(self, key: Key, wanted: Sorted, streamed: bool) -> None:
        if grid := wanted.layout.grid:
            if key in self._completion.sent and not (grid.separate or wanted.imaging):
                self._warn(
                    "calibration lines came after their image was sent, so it lacks them; "
                    "set AcquisitionBuffer.send_early=false for such scans"
                )
            self._references.add(key, grid, wanted.line, streamed)

    def _add_imaging(self, key: Key, wanted: Sorted, streamed: bool) -> Iterator[Collected]:
        if (waiting := self._completion.frames.get(key)) and waiting.complete:
            self._waiting[key.slice].remove(waiting)
        frame = self._completion.add(key, wanted.layout, wanted.line)
        if streamed and self._send_early:
            if self._references.unsettled and not wanted.calibrating:
                yield from self._settle_references()
            for ended in self._completion.ended_by(frame, wanted.line):
                yield from self._complete(ended, ended.key.slice)

    def _settle_references(self) -> Iterator[Collected]:
        """In a stream, a reference ends with its flag or with the next imaging line."""
        for key in self._references.settle_all():
            frame = self._completion.frames.get(key)
            ended = frame and not frame.complete and self._completion.has_ended(frame)
            yield from self._complete(frame if ended and self._send_early else None, key.slice)

    def _complete(
        self, frame: Frame | None, slice_: int, recall: bool = True
    ) -> Iterator[Collected]:
        """Queue a frame, then send those of the slice that have their calibration, in order."""
        waiting = self._waiting[slice_]
        if frame is not None:
            frame.complete = True
            self._references.offer(frame)
            waiting.append(frame)
        while waiting and (choice := self._references.choose(waiting[0], final=False)):
            yield from self._send(waiting.popleft(), choice, recall)

    def _send(self, frame: Frame, choice: Choice, recall: bool) -> Iterator[Collected]:
        self._references.release(frame.key, choice, self._completion.frames)
        frame.lines = choice.lines
        self._completion.close(frame, recall)
        if frame.lines:
            yield Collected(frame, choice.reference)
        else:
            self._warn(f"{frame.key} holds only zeros, so it gives no image")
