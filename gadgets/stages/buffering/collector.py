"""Takes the lines of a scan, and gives each image once it is complete and has its reference."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition, Meta
from gadgets.stages.buffering.census import Census
from gadgets.stages.buffering.completion import Completion
from gadgets.stages.buffering.geometry import doubt_about_places, doubt_about_reference, headers_of
from gadgets.stages.buffering.layout import Frame
from gadgets.stages.buffering.lines import LINE_OVERHEAD_BYTES, Key, Line, size_of
from gadgets.stages.buffering.references import Choice, Reference, References
from gadgets.stages.buffering.separation import Separator
from gadgets.stages.buffering.sorting import Sorted, Sorter, tag_of

MAX_HELD_BYTES = 8 << 30
_SURFACE_COIL_LINES = (
    "lines with flag 29 (surface-coil correction) are dropped; if they are imaging lines, set "
    "AcquisitionBuffer.keep_surface_coil_lines=true"
)
_SENT_AGAIN = (
    "more lines came after this image was first sent, so it is sent again with all of them; set "
    "AcquisitionBuffer.send_early=false for such scans"
)


class Collected(NamedTuple):
    """An image's lines, and its reference unless it calibrates itself.

    Attributes:
        doubts: the warnings that do not depend on its layout.
        meta: what else the image should record.
    """

    frame: Frame
    reference: Reference | None
    doubts: list[str]
    meta: Meta


class Collector:
    """Joins sorting, completion and references. `warn` takes what may reach no image."""

    def __init__(
        self,
        sorter: Sorter,
        warn: Callable[[str], None],
        send_early: bool = True,
        expect_all_images: bool = True,
    ) -> None:
        self._sorter, self._warn = sorter, warn
        self._send_early, self._expect_all_images = send_early, expect_all_images
        self._header = sorter.header or Header()
        self._siemens = self._header.is_siemens
        self._separator = Separator(self._siemens)
        self._census = Census(self._header.encodings)
        self._references = References(self._separator)
        self._completion = Completion(self._references.embedded)
        self._waiting: dict[int, deque[Frame]] = defaultdict(deque)  # complete; by slice
        self._thinned: set[Key] = set()  # images whose surface-coil lines were dropped
        self._blank: set[Key] = set()  # images of nothing but zeros
        self._absent: list[str] = []  # known once the scan has ended
        self._held = 0
        #: Whether a line of a later cardiac phase has come.
        self.has_phases = False

    def add(self, message: Acquisition) -> Iterator[Collected]:
        """Take a line, and give the images that it makes ready."""
        tag = tag_of(message, self._siemens)
        key, streamed = tag.key, message.ends_image is None
        wanted = self._sorter.sort(message, tag)
        if isinstance(wanted, Sorted):
            self._count_memory(wanted.line)
            if wanted.calibrating:
                self._add_calibration(key, wanted, streamed)
            if wanted.imaging:
                self.has_phases |= key.phase > 0
                yield from self._add_imaging(key, wanted, streamed)
            elif streamed and tag.flags & flags.LAST_IN_SLICE:
                yield from self._settle_references()
        elif wanted == "surface_coil_correction":
            self._thinned.add(key)
            self._warn(_SURFACE_COIL_LINES)
        # The last image of a file waits for `flush`, to carry word of any that never came.
        if message.ends_image and self._send_early and not message.ends_scan:
            self._references.settle(key)
            yield from self._complete(self._completion.frames.get(key), key.slice, recall=False)

    def flush(self) -> Iterator[Collected]:
        """The scan has ended: give all that is left."""
        frames = sorted(self._completion.frames.values(), key=lambda frame: frame.key)
        for frame in frames:
            self._census.locate(frame)
            if not frame.complete:
                self._offer(frame)
        if self._expect_all_images:
            came = {*self._completion.sent, *self._completion.frames} - self._blank
            self._absent = list(self._census.absent(came))
        for doubt in self._absent:
            self._warn(doubt)
        self._waiting.clear()
        frames.reverse()
        while frames:
            frame = frames.pop()
            yield from self._send(frame, self._choose(frame, final=True), recall=False)

    def _count_memory(self, line: Line) -> None:
        """Adds up cheaply, and takes stock only when that sum passes the limit."""
        self._held += line.samples.nbytes + LINE_OVERHEAD_BYTES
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
            if not (grid.separate or wanted.imaging) and self._completion.is_late(key, wanted.line):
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
            self._offer(frame)
            waiting.append(frame)
        while waiting and (choices := self._choose(waiting[0], final=False)):
            yield from self._send(waiting.popleft(), choices, recall)

    def _offer(self, frame: Frame) -> None:
        for part in self._references.parts(frame):
            self._references.offer(part)

    def _choose(self, frame: Frame, final: bool) -> list[tuple[Frame, Choice]]:
        """Each of the frame's images with its calibration, or none while one has to wait."""
        parts = self._references.parts(frame)
        chosen = [
            (part, choice) for part in parts if (choice := self._references.choose(part, final))
        ]
        return chosen if len(chosen) == len(parts) else []

    def _send(
        self, frame: Frame, choices: list[tuple[Frame, Choice]], recall: bool
    ) -> Iterator[Collected]:
        self._census.locate(frame)
        old = set(map(id, frame.lines[: frame.already_sent]))
        frame.lines = [line for _, choice in choices for line in choice.lines]
        keep = any(choice.own for _, choice in choices)
        self._references.release(frame, keep, self._completion.frames)
        self._completion.close(frame, recall)
        if not frame.lines:
            self._blank.add(frame.key)
            self._warn(f"{frame.key} holds only zeros, so it gives no image")
            return
        for part, choice in choices:
            part.lines = choice.lines
            repeated = sum(id(line) in old for line in part.lines)
            if repeated < len(part.lines) or not part.joined:
                yield self._collected(part, choice.reference, again=repeated > 0)

    def _collected(self, frame: Frame, reference: Reference | None, again: bool) -> Collected:
        headers = headers_of(list({line.mark: line for line in frame.lines}.values()))
        recon = self._header.encodings[frame.key.space].recon
        voxel = max(mm / n for mm, n in zip(recon.field_of_view, recon.matrix, strict=True))
        doubts = [
            again and _SENT_AGAIN,
            self._census.count(frame),
            doubt_about_places(headers, voxel, in_plane=frame.grid is not None),
            reference and doubt_about_reference(headers[0], reference.lines[0].header, voxel),
            frame.key in self._thinned and _SURFACE_COIL_LINES,
            *self._header.doubts,
            *self._absent,
        ]
        users = self._separator.user_counters(headers)
        meta = {"CSMRI_UserCounters": users} if users else {}
        return Collected(frame, reference, [doubt for doubt in doubts if doubt], meta)
