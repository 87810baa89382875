"""Finds each image its calibration data: its own, a reference scan's, or other frames'."""

import math
from collections import defaultdict, deque
from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

from gadgets.mrd import flags
from gadgets.mrd.messages import IMAGE_COUNTERS
from gadgets.stages.buffering.frame import Frame, Key, is_calibrated, size_of
from gadgets.stages.buffering.grid import Grid, Line, Position

_KEPT_SIDE = 32  # Calibration uses only the centre, so no more is kept of a frame that has left.
_KEPT_VERSIONS = 4


@dataclass
class Reference:
    """Calibration lines.

    Attributes:
        origin: "separate" (flagged lines), "borrowed" (another image's centre) or "interleaved".
        settled: no more lines are expected.
    """

    grid: Grid
    lines: list[Line] = field(default_factory=list)
    origin: str = "separate"
    settled: bool = False

    def extent(self) -> tuple[Position, Position]:
        """The lowest position and the size, both (z, y)."""
        along_z, along_y = zip(*(line.position for line in self.lines), strict=True)
        low = (min(along_z), min(along_y))
        return low, (max(along_z) - low[0] + 1, max(along_y) - low[1] + 1)

    def middle(self) -> Position:
        """A reference is centred on its own middle, however its lines are numbered."""
        low, size = self.extent()
        return low[0] + size[0] // 2, low[1] + size[1] // 2

    def suits(self, frame: Frame) -> bool:
        """Whether it has the frame's channels and no holes."""
        coils = {len(line.samples) for line in self.lines}
        if coils != {len(frame.lines[0].samples)}:
            return False
        size = self.extent()[1]
        solid = len({line.position for line in self.lines}) == size[0] * size[1] > 1
        return solid or is_calibrated(self.lines, self.grid, self.middle())


class Choice(NamedTuple):
    """The lines of an image, and its reference unless it calibrates itself."""

    lines: list[Line]
    reference: Reference | None = None


class _Pool:
    """The latest central lines of frames whose pattern shifts, which calibrate only together."""

    def __init__(self) -> None:
        self.frames = 0
        self.versions: dict[Position, deque[Line]] = defaultdict(
            lambda: deque(maxlen=_KEPT_VERSIONS)
        )

    def lines(self) -> list[Line]:
        return [line for versions in self.versions.values() for line in versions]


class References:
    """The calibration data of one slice. `unsent` has the keys of the frames in progress."""

    def __init__(self, unsent: Container[Key]) -> None:
        self._unsent = unsent
        self._repetitions_done: set[int] = set()
        self.scans: dict[Key, Reference] = {}
        self._donors: dict[int, Reference] = {}  # by encoding space
        self._pools: dict[tuple[int, int, int], _Pool] = defaultdict(_Pool)

    def size(self) -> int:
        """The bytes that the flagged lines hold; the rest is bounded."""
        return sum(size_of(scan.lines) for scan in self.scans.values())

    def embedded(self, frame: Frame) -> list[Line] | None:
        """The frame's calibration-only lines, or None if they are a scan of their own.

        A separate scan may have another contrast, so it never joins the data.
        """
        scan = self.scans.get(frame.key)
        extra = [
            line
            for line in (scan.lines if scan else ())
            if not line.flags & flags.CALIBRATION_AND_IMAGING
        ]
        if not extra or not frame.lines:
            return []
        shape = frame.lines[0].samples.shape
        if frame.grid.separate or any(line.samples.shape != shape for line in extra):
            return None
        if frame.grid.encoding.calibration_mode in ("embedded", "interleaved"):
            return extra
        imaged = {line.position for line in frame.lines}
        return extra if imaged.isdisjoint(line.position for line in extra) else None

    def offer(self, frame: Frame) -> None:
        """Keep what other frames may need of a complete one."""
        lines = frame.lines + (self.embedded(frame) or [])
        if not lines or frame.grid.separate or not _has_siblings(frame.grid):
            return
        z, y = frame.grid.centre(lines)
        central = [
            line
            for line in lines
            if max(abs(line.position[0] - z + 0.5), abs(line.position[1] - y + 0.5))
            < _KEPT_SIDE / 2
        ]
        if is_calibrated(lines, frame.grid):
            self._donors[frame.key.space] = Reference(frame.grid, central, "borrowed")
            return
        pool = self._pool(frame.key)
        pool.frames += 1
        for line in central:
            pool.versions[line.position].append(line)

    def choose(self, frame: Frame, final: bool) -> Choice | None:
        """What the frame is reconstructed from; None while better may come, unless `final`."""
        key, embedded = frame.key, self.embedded(frame)
        lines = frame.lines + (embedded or [])
        own = self.scans[key] if embedded is None else None
        if own and not (own.settled or final):
            return None
        reference = own if own and own.suits(frame) else None
        needy = lines and len(lines[0].samples) > 1 and not is_calibrated(lines, frame.grid)
        if needy and not reference:
            reference = self._borrow(frame, final)
            if not (reference or final):
                return None
        if not (own and reference is own):
            self.scans.pop(key, None)
        self._forget_replaced(key.repetition)
        return Choice(lines, reference)

    def _borrow(self, frame: Frame, final: bool) -> Reference | None:
        for other in sorted(self.scans, key=lambda other: _distance(frame.key, other)):
            scan = self.scans[other]
            if other != frame.key and (scan.settled or final) and scan.suits(frame):
                return scan
        return self._donors.get(frame.key.space) or self._pooled(frame, final)

    def _forget_replaced(self, repetition: int) -> None:
        """Drop the references of repetitions that are done, where a later one has come since."""
        self._repetitions_done.add(repetition)
        later = set()
        for key in sorted(self.scans, reverse=True):
            if key.repetition in self._repetitions_done:
                if key[1:] in later and key not in self._unsent:
                    del self.scans[key]
                later.add(key[1:])

    def _pool(self, key: Key) -> _Pool:
        return self._pools[key.space, key.contrast, key.set]

    def _pooled(self, frame: Frame, final: bool) -> Reference | None:
        pool = self._pool(frame.key)
        # One cycle of the pattern would do, but motion leaves ghosts in it that more average out.
        wanted = _KEPT_VERSIONS * math.prod(frame.grid.encoding.acceleration)
        if pool.frames < (2 if final else wanted) or not is_calibrated(pool.lines(), frame.grid):
            return None
        return Reference(frame.grid, pool.lines(), "interleaved")


def _distance(key: Key, other: Key) -> tuple[bool, int, int]:
    """Orders reference scans: not from the future, then most alike, then nearest in time."""
    unlike = sum(mine != theirs for mine, theirs in zip(key[1:], other[1:], strict=True))
    return other.repetition > key.repetition, unlike, abs(other.repetition - key.repetition)


def _has_siblings(grid: Grid) -> bool:
    """Whether a slice may have several images. Only a declared single repetition rules it out."""
    limits = [grid.limit(counter) for counter in IMAGE_COUNTERS if counter != "slice"]
    several = any(limit.maximum > limit.minimum for limit in limits)
    shifting = grid.encoding.calibration_mode == "interleaved"
    return several or shifting or "repetition" not in grid.encoding.limits
