"""Sorts lines into images, and sends each image on as soon as it is complete."""

import struct
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from functools import partial

from gadgets.compute.cores import keep_to_one_core
from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition
from gadgets.stages.buffering.assembly import assemble
from gadgets.stages.buffering.frame import Frame, Key, is_measured, size_of
from gadgets.stages.buffering.grid import Grid, Line
from gadgets.stages.buffering.references import Choice, Reference, References
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.noise_whitening import Whitening
from gadgets.stream.gadget import Gadget
from gadgets.stream.properties import Property

MAX_HELD_BYTES = 8 << 30
_RECALL_BYTES = 64 << 20
_CALIBRATION = flags.CALIBRATION | flags.CALIBRATION_AND_IMAGING
# Flags; discards, centre sample and encoding space; the nine counters. One call reads them many
# times faster than the record's own fields.
_FIELDS = struct.Struct("<2xQ158x4H66x9H")


class AcquisitionBufferGadget(Gadget):
    """Gathers lines into one k-space buffer for each slice, contrast, phase, repetition and set.

    It merges averages and segments, finds each buffer its calibration data, removes readout
    oversampling, and drops and counts the lines that are no image data.
    """

    handles = (Acquisition, Whitening)

    send_early = Property(
        True, "Send a buffer as soon as it is complete; otherwise hold all until the scan ends."
    )
    keep_surface_coil_lines = Property(
        False,
        "Take lines with flag 29 (surface-coil correction) as image data: some Siemens "
        "conversions set it on imaging lines.",
    )

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        self._unwanted = dict(flags.NOT_IMAGE_DATA)
        if not self.keep_surface_coil_lines:
            self._unwanted["surface_coil_correction"] = flags.SURFACE_COIL_CORRECTION
        self._any_unwanted = sum(self._unwanted.values())
        self._dropped: Counter[str] = Counter()
        self._warned: set[str] = set()
        self._whitenings: dict[int, Whitening] = {}  # by channel count
        self._grids: dict[int, Grid] = {}  # by encoding space, as is `_coils`
        self._coils: dict[int, int] = {}
        self._unsettled: dict[Key, Reference] = {}
        self._frames: dict[Key, Frame] = {}
        # By slice. The factory must not refer to us, or a failed scan would await the collector.
        self._references: dict[int, References] = defaultdict(partial(References, self._frames))
        self._waiting: dict[int, deque[Frame]] = defaultdict(deque)  # complete; by slice
        self._sent: set[Key] = set()
        self._recent: dict[Key, tuple[Frame, int]] = {}  # sent on a hint; with their bytes
        self._held = 0
        self._previous = Key(0, 0, 0, 0, 0, 0)
        self._visit = 0  # counts the changes of slice
        self._hints_hold = self._repetitions_rise = True

    def start(self) -> None:
        keep_to_one_core()

    def process(self, message: Acquisition | Whitening) -> Iterator[KSpaceBuffer]:
        if isinstance(message, Whitening):
            self._whitenings[message.matrix.shape[1]] = message
            return
        bits, *window, space, y, z, average, slice_, contrast, phase, repetition, set_, segment = (
            _FIELDS.unpack_from(message.header.tobytes())
        )
        key = Key(repetition, set_, phase, contrast, slice_, space)
        streamed = message.ends_image is None
        if bits & self._any_unwanted or not message.data.size:
            self._drop(bits)
        else:
            grid = self._grids.get(space) or self._open_grid(space)
            line = grid.read(message, (z, y), bits, window)
            imaging = bits & _CALIBRATION != flags.CALIBRATION
            if imaging or grid.encoding.calibration_mode == "embedded":
                self._check_channels(space, len(line.samples))
            self._count_memory(line)
            if bits & _CALIBRATION:
                self._add_calibration(key, grid, line, streamed)
            if imaging:
                yield from self._add_imaging(key, grid, line, average, segment, streamed)
            elif streamed and bits & flags.LAST_IN_SLICE:
                yield from self._settle_references()
        if message.ends_image and self.send_early:
            if reference := self._references[slice_].scans.get(key):
                reference.settled = True
            yield from self._complete(self._frames.get(key), slice_, recall=False)

    def flush(self) -> Iterator[KSpaceBuffer]:
        frames = [self._frames[key] for key in sorted(self._frames)]
        for frame in frames:
            if not frame.complete:
                self._references[frame.key.slice].offer(frame)
        self._waiting.clear()
        frames.reverse()
        while frames and not self.context.cancelled():
            frame = frames.pop()
            if choice := self._references[frame.key.slice].choose(frame, final=True):
                yield from self._send(frame, choice, recall=False)
        if self._dropped:
            self.context.emit("dropped", counts=dict(self._dropped))

    def _open_grid(self, space: int) -> Grid:
        if self.context.header is None:
            raise InputError("acquisitions came without an MRD header; send the header first")
        self._grids[space] = Grid(self.context.header, space)
        return self._grids[space]

    def _drop(self, bits: int) -> None:
        kind = next((name for name, mask in self._unwanted.items() if bits & mask), "empty")
        self._dropped[kind] += 1
        if kind == "surface_coil_correction":
            self._warn(
                "lines with flag 29 (surface-coil correction) are dropped; if they are imaging "
                "lines, set AcquisitionBuffer.keep_surface_coil_lines=true"
            )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self.context.warn(message)

    def _check_channels(self, space: int, coils: int) -> None:
        if (expected := self._coils.setdefault(space, coils)) != coils:
            raise InputError(
                f"the channel count changes from {expected} to {coils} within the scan; "
                "send lines of one coil configuration"
            )

    def _count_memory(self, line: Line) -> None:
        """Adds up cheaply, and takes stock only when that sum passes the limit."""
        self._held += size_of((line,))
        if self._held > MAX_HELD_BYTES:
            self._held = sum(size_of(frame.lines) for frame in self._frames.values())
            self._held += sum(references.size() for references in self._references.values())
            if self._held > 0.99 * MAX_HELD_BYTES:
                raise InputError(
                    f"unfinished images hold {MAX_HELD_BYTES >> 30} GiB, which is the limit; "
                    "finish each image before the next, or split the scan"
                )

    def _add_calibration(self, key: Key, grid: Grid, line: Line, streamed: bool) -> None:
        if (
            key in self._sent
            and not grid.separate
            and not line.flags & flags.CALIBRATION_AND_IMAGING
        ):
            self._warn(
                "calibration lines came after their image was sent, so it lacks them; "
                "set AcquisitionBuffer.send_early=false for such scans"
            )
        if is_measured(line):
            reference = self._references[key.slice].scans.setdefault(key, Reference(grid))
            reference.lines.append(line)
            if streamed:
                reference.settled = False
                self._unsettled[key] = reference

    def _settle_references(self) -> Iterator[KSpaceBuffer]:
        """In a stream, a reference ends with its flag or with the next imaging line."""
        settled, self._unsettled = self._unsettled, {}
        for reference in settled.values():
            reference.settled = True
        for key in settled:
            frame = self._frames.get(key)
            if frame and frame.hinted and not frame.complete and self._believes(frame):
                yield from self._complete(frame, key.slice)
            else:
                yield from self._complete(None, key.slice)

    def _add_imaging(
        self, key: Key, grid: Grid, line: Line, average: int, segment: int, streamed: bool
    ) -> Iterator[KSpaceBuffer]:
        previous, self._previous = self._previous, key
        self._visit += key.slice != previous.slice
        self._repetitions_rise &= key.repetition >= previous.repetition
        frame = self._frames.get(key)
        if fresh := frame is None:
            frame = self._frames[key] = self._open_frame(key, grid)
        elif frame.complete:
            self._waiting[key.slice].remove(frame)
        frame.add(line, average, segment, self._visit)
        if not (streamed and self.send_early):
            return
        if self._unsettled and not line.flags & _CALIBRATION:
            yield from self._settle_references()
        if fresh and (key.slice, key.repetition) != (previous.slice, previous.repetition):
            for other in list(self._frames.values()):
                if not other.complete and self._is_left_behind(other, previous, key):
                    yield from self._complete(other, other.key.slice)
        # A calibration block can run on past the last imaging line, until its own flag.
        hinted = frame.hinted and (
            line.flags & flags.LAST_IN_SLICE or not line.flags & _CALIBRATION
        )
        if not frame.complete and (
            (self._hints_hold and frame.is_full()) or (hinted and self._believes(frame))
        ):
            yield from self._complete(frame, key.slice)

    def _open_frame(self, key: Key, grid: Grid) -> Frame:
        if key not in self._sent:
            return Frame(key, grid, self._visit)
        if key not in self._recent:
            raise InputError(
                f"more lines of {key} came long after its image was sent; correct the scan's "
                "counters and limits, or set AcquisitionBuffer.send_early=false"
            )
        self._hints_hold = False
        frame, _ = self._recent.pop(key)
        frame.reopened = True
        return frame

    def _believes(self, frame: Frame) -> bool:
        embedded = self._references[frame.key.slice].embedded(frame)
        return self.send_early and self._hints_hold and frame.looks_whole(embedded or [])

    def _is_left_behind(self, frame: Frame, previous: Key, current: Key) -> bool:
        """Whether the scan has moved on: to a later repetition, or after one visit to the slice."""
        if frame.key.repetition < current.repetition:
            just_ended = frame.key.repetition == previous.repetition
            return just_ended and self._repetitions_rise and frame.is_substantial()
        return (
            frame.visits == [self._visit - 1] * 2
            and frame.grid.shape[0] == 1
            and frame.reaches_edges()
            and self._believes(frame)
        )

    def _complete(
        self, frame: Frame | None, slice_: int, recall: bool = True
    ) -> Iterator[KSpaceBuffer]:
        """Queue a frame, then send those of the slice that have their calibration, in order."""
        references, waiting = self._references[slice_], self._waiting[slice_]
        if frame is not None:
            frame.complete = True
            references.offer(frame)
            waiting.append(frame)
        while waiting and (choice := references.choose(waiting[0], final=False)):
            yield from self._send(waiting.popleft(), choice, recall)

    def _send(self, frame: Frame, choice: Choice, recall: bool) -> Iterator[KSpaceBuffer]:
        del self._frames[frame.key]
        self._sent.add(frame.key)
        if recall:
            frame.lines = choice.lines
            self._remember(frame)
        if not choice.lines:
            self._warn(f"{frame.key} holds only zeros, so it gives no image")
            return
        buffer = assemble(frame, choice, self._whitenings)
        for doubt in buffer.meta.get("CSMRI_Warning", ()):
            self._warn(doubt)
        counters = {counter: getattr(frame.key, counter) for counter in IMAGE_COUNTERS}
        self.context.emit("buffer_complete", **counters)
        yield buffer

    def _remember(self, frame: Frame) -> None:
        """Keep the latest frames' lines, so that a hint that proves wrong can be made good."""
        self._recent[frame.key] = frame, size_of(frame.lines)
        total = sum(size for _, size in self._recent.values())
        for key, (_, size) in list(self._recent.items())[:-1]:
            if total <= _RECALL_BYTES and key.repetition >= frame.key.repetition - 1:
                break
            total -= size
            del self._recent[key]
