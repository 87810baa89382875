"""Is this image complete?

A file marks each image's last line. A stream offers only hints, and a hint counts only where the
lines so far look like a whole image. One that proves wrong is made good, and ends the trust.
"""

from collections.abc import Callable, Iterator, Sequence

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.stages.buffering.layout import Frame, Layout
from gadgets.stages.buffering.lines import Key, Line, size_of

_RECALL_BYTES = 64 << 20


class Completion:
    """The frames in progress, and what the scan's course says of them.

    Args:
        embedded: the calibration-only lines that will join a frame's data.

    Attributes:
        frames: those that have not been sent.
        sent: the keys of those that have, each with its images' marks if they had one each.
    """

    def __init__(self, embedded: Callable[[Frame], Sequence[Line] | None]) -> None:
        self._embedded = embedded
        self.frames: dict[Key, Frame] = {}
        self.sent: dict[Key, set[bytes] | None] = {}
        self._recent: dict[Key, tuple[Frame, int]] = {}  # sent on a hint; with their bytes
        self._previous = Key(0, 0, 0, 0, 0, 0)
        self._left: Key | None = None  # the image before, if the latest line began another
        self._visit = 0  # counts the changes of slice
        self._hints_hold = self._repetitions_rise = True

    def add(self, key: Key, layout: Layout, line: Line) -> Frame:
        """Put an imaging line into its frame."""
        previous, self._previous = self._previous, key
        self._visit += key.slice != previous.slice
        self._repetitions_rise &= key.repetition >= previous.repetition
        self._left = None
        if (frame := self.frames.get(key)) is None:
            frame = self.frames[key] = self._open(key, layout, line)
            if (key.slice, key.repetition) != (previous.slice, previous.repetition):
                self._left = previous
        frame.add(line, self._visit)
        return frame

    def ended_by(self, frame: Frame, line: Line) -> Iterator[Frame]:
        """The frames that the line just added shows to be complete."""
        if previous := self._left:
            for other in list(self.frames.values()):
                if not other.complete and self._is_left_behind(other, previous, frame.key):
                    yield other
        # A calibration block can run on past the last imaging line, until its own flag.
        in_block = line.flags & flags.ANY_CALIBRATION and not line.flags & flags.LAST_IN_SLICE
        if not (frame.complete or frame.contested) and (
            (self._hints_hold and frame.coverage.is_full())
            or (not in_block and self.has_ended(frame))
        ):
            yield frame

    def has_ended(self, frame: Frame) -> bool:
        """Whether its latest line looked like the last, and that can be believed."""
        return frame.coverage.hinted and self._believes(frame)

    def is_late(self, key: Key, line: Line) -> bool:
        """Whether the image of this line has left."""
        marks = self.sent.get(key, ())
        return key not in self.frames and (marks is None or line.mark in marks)

    def close(self, frame: Frame, recall: bool) -> None:
        """The frame is sent. With `recall` its lines are kept for a while, in case more come."""
        del self.frames[frame.key]
        marks = self.sent.setdefault(frame.key, set())
        if marks is not None and len(frame.marks) == 1:
            marks |= frame.marks
        else:
            self.sent[frame.key] = None
        if not recall:
            return
        self._recent.pop(frame.key, None)
        self._recent[frame.key] = frame, size_of(frame.lines)
        total = sum(size for _, size in self._recent.values())
        for key, (_, size) in list(self._recent.items())[:-1]:
            if total <= _RECALL_BYTES and key.repetition >= frame.key.repetition - 1:
                break
            total -= size
            del self._recent[key]

    def _open(self, key: Key, layout: Layout, line: Line) -> Frame:
        if key not in self.sent or self._begins_another(key, line):
            return Frame(key, layout, self._visit)
        if key not in self._recent:
            raise InputError(
                f"more lines of {key} came long after its image was sent; correct the scan's "
                "counters and limits, or set AcquisitionBuffer.send_early=false"
            )
        self._hints_hold = False
        frame, _ = self._recent.pop(key)
        frame.already_sent = len(frame.lines)
        return frame

    def _begins_another(self, key: Key, line: Line) -> bool:
        """Whether a late line has a new mark, and starts over on rows that were measured."""
        marks = self.sent[key]
        if marks is None or line.mark in marks:
            return False
        frame, _ = self._recent.get(key, (None, 0))
        return frame is None or (line.average, line.position) in frame.received

    def _believes(self, frame: Frame) -> bool:
        # A few marks on many lines may be images that take turns, and the hint that of the first.
        if frame.contested or 1 < len(frame.marks) <= len(frame.received) // 4:
            return False
        return self._hints_hold and frame.coverage.looks_whole(self._embedded(frame) or [])

    def _is_left_behind(self, frame: Frame, previous: Key, current: Key) -> bool:
        """Whether the scan has moved on: to a later repetition, or after one visit to the slice."""
        if frame.key.repetition < current.repetition:
            just_ended = frame.key.repetition == previous.repetition
            return just_ended and self._repetitions_rise and frame.coverage.is_substantial()
        return (
            frame.visits == [self._visit - 1] * 2
            and frame.coverage.fills_one_visit()
            and self._believes(frame)
        )
