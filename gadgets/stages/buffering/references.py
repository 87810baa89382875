"""Which reference serves this image? Its own centre, a reference scan, or other frames."""

import math
from collections import defaultdict, deque
from collections.abc import Container
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

from gadgets.mrd import flags
from gadgets.mrd.messages import IMAGE_COUNTERS
from gadgets.stages.buffering.cartesian.grid import Grid, is_calibrated
from gadgets.stages.buffering.geometry import ELSEWHERE, is_near
from gadgets.stages.buffering.layout import Frame
from gadgets.stages.buffering.lines import Key, Line, Position, is_measured, size_of
from gadgets.stages.buffering.separation import Separator

_KEPT_SIDE = 32  # Calibration uses only the centre, so no more is kept of a frame that has left.
_KEPT_VERSIONS = 4
_KEPT_PLACES = 64  # under one slice counter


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
    """The lines of an image, and its reference unless it calibrates itself.

    Attributes:
        own: the reference came with the image's own counters.
    """

    lines: list[Line]
    reference: Reference | None = None
    own: bool = False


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
    """The calibration data of a scan. An image is served only by those of its own slice.

    Attributes:
        unsettled: the references of a stream that may still grow.
    """

    def __init__(self, separator: Separator | None = None) -> None:
        self._separator = separator or Separator()
        self.unsettled: dict[Key, Reference] = {}
        self._scans: dict[int, dict[Key, Reference]] = defaultdict(dict)  # by slice
        self._repetitions_done: dict[int, set[int]] = defaultdict(set)  # by slice
        self._donors: dict[tuple[int, int], list[Reference]] = defaultdict(
            list
        )  # by slice and space
        self._pools: dict[tuple[Key, bytes], _Pool] = defaultdict(_Pool)

    def size(self) -> int:
        """The bytes that the flagged lines hold; the rest is bounded."""
        return sum(size_of(scan.lines) for scans in self._scans.values() for scan in scans.values())

    def add(self, key: Key, grid: Grid, line: Line, streamed: bool) -> None:
        """Take a flagged calibration line."""
        if is_measured(line):
            reference = self._scans[key.slice].setdefault(key, Reference(grid))
            reference.lines.append(line)
            if streamed:
                reference.settled = False
                self.unsettled[key] = reference

    def settle(self, key: Key) -> None:
        """No more lines with this key will come."""
        if reference := self._scans[key.slice].get(key):
            reference.settled = True

    def settle_all(self) -> list[Key]:
        """End the references that were growing, and name them."""
        settled, self.unsettled = self.unsettled, {}
        for reference in settled.values():
            reference.settled = True
        return list(settled)

    def embedded(self, frame: Frame) -> list[Line] | None:
        """The frame's calibration-only lines, or None if they are a scan of their own.

        A separate scan may have another contrast, so it never joins the data.
        """
        scan = self._scans[frame.key.slice].get(frame.key)
        if frame.joined or not (scan and frame.lines):
            return []
        extra = [line for line in scan.lines if not line.flags & flags.CALIBRATION_AND_IMAGING]
        if not extra:
            return []
        if len(frame.marks) == 1:  # The lines of the next image may have come ahead of it.
            extra = self._separator.closest(extra, frame.lines[0].header)
        shape = frame.lines[0].samples.shape
        if scan.grid.separate or any(line.samples.shape != shape for line in extra):
            return None
        if scan.grid.encoding.calibration_mode in ("embedded", "interleaved"):
            return extra
        imaged = {line.position for line in frame.lines}
        return extra if imaged.isdisjoint(line.position for line in extra) else None

    def parts(self, frame: Frame) -> list[Frame]:
        """The images among the lines of a complete frame: mostly one."""
        if len(frame.marks) > 1:
            lines = frame.lines + (self.embedded(frame) or [])
            if len(parts := self._separator.separate(lines, frame.grid is not None)) > 1:
                return [frame.part(part) for part in parts]
        return [frame.part()]

    def offer(self, frame: Frame) -> None:
        """Keep what other frames may need of a complete one."""
        key, grid, lines = frame.key, frame.grid, frame.lines + (self.embedded(frame) or [])
        if not (frame.lines and grid) or grid.separate or not (frame.joined or _has_siblings(grid)):
            return
        z, y = grid.centre(lines)
        central = [
            line
            for line in lines
            if max(abs(line.position[0] - z + 0.5), abs(line.position[1] - y + 0.5))
            < _KEPT_SIDE / 2
        ]
        if is_calibrated(lines, grid):
            donors = self._donors[key.slice, key.space]
            apart = [each for each in donors if not _is_same_place(each, frame)]
            donors[:] = [Reference(grid, central, "borrowed"), *apart][:_KEPT_PLACES]
            return
        pool = self._pool(frame)
        pool.frames += 1
        for line in central:
            pool.versions[line.position].append(line)

    def choose(self, frame: Frame, final: bool) -> Choice | None:
        """What the frame is reconstructed from; None while better may come, unless `final`."""
        key, grid, embedded = frame.key, frame.grid, self.embedded(frame)
        lines = frame.lines + (embedded or [])
        scan = self._scans[key.slice].get(key)
        if scan and (embedded is None or (frame.joined and self._is_separate(scan, frame))):
            if not (scan.settled or final):
                return None
            if (own := self._closest(scan, frame)).suits(frame):
                return Choice(lines, own, own=True)
        if not (grid and lines) or len(lines[0].samples) == 1 or is_calibrated(lines, grid):
            return Choice(lines)
        reference = self._borrow(frame, final) or self._pooled(frame, grid, final)
        return Choice(lines, reference) if reference or final else None

    def release(self, frame: Frame, keep: bool, unsent: Container[Key]) -> None:
        """Drop what no later image needs, now that this one is sent.

        That is its own lines, unless it has to `keep` them as a reference, and the references of
        repetitions that are done, where a later one has come since.
        """
        key = frame.key
        scans, done = self._scans[key.slice], self._repetitions_done[key.slice]
        if not keep and (scan := scans.get(key)):
            used = {line.mark for line in frame.lines} | frame.marks
            scan.lines = [line for line in scan.lines if line.mark not in used]
            if not scan.lines:
                del scans[key]
        done.add(key.repetition)
        later = set()
        for other in sorted(scans, reverse=True):
            if other.repetition in done:
                if other[1:] in later and other not in unsent:
                    del scans[other]
                later.add(other[1:])

    def _is_separate(self, scan: Reference, part: Frame) -> bool:
        """Whether the scan has calibration-only lines, and the part got none of them."""
        only = [
            any(line.flags & flags.ANY_CALIBRATION == flags.CALIBRATION for line in lines)
            for lines in (scan.lines, part.lines)
        ]
        return only == [True, False]

    def _closest(self, scan: Reference, frame: Frame) -> Reference:
        """Images with the same counters may each have their lines in one scan."""
        return replace(scan, lines=self._separator.closest(scan.lines, frame.lines[0].header))

    def _borrow(self, frame: Frame, final: bool) -> Reference | None:
        """The most similar scan, or else the latest centre; one from elsewhere comes last."""
        key, scans = frame.key, self._scans[frame.key.slice]
        others = sorted(scans.keys() - {key}, key=lambda other: (_distance(key, other), other))
        ready = (
            self._closest(scans[other], frame) for other in others if scans[other].settled or final
        )
        donors = self._donors[key.slice, key.space]
        donors = sorted(donors, key=lambda donor: not _is_same_place(donor, frame))
        fallback = None
        for reference in chain((scan for scan in ready if scan.suits(frame)), donors):
            if is_near(reference.lines[0].header, frame.lines[0].header):
                return reference
            fallback = fallback or reference
        return fallback

    def _pool(self, frame: Frame) -> _Pool:
        mark = frame.lines[0].mark if frame.joined else b""
        return self._pools[frame.key._replace(repetition=0, phase=0), mark]

    def _pooled(self, frame: Frame, grid: Grid, final: bool) -> Reference | None:
        pool = self._pool(frame)
        # One cycle of the pattern would do, but motion leaves ghosts in it that more average out.
        wanted = _KEPT_VERSIONS * math.prod(grid.encoding.acceleration)
        if pool.frames < (2 if final else wanted) or not is_calibrated(pool.lines(), grid):
            return None
        return Reference(grid, pool.lines(), "interleaved")


def _is_same_place(reference: Reference, frame: Frame) -> bool:
    return is_near(reference.lines[0].header, frame.lines[0].header, within=ELSEWHERE)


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
