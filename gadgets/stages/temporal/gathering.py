"""Holds the undersampled frames of a slice back until they can be solved together."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from gadgets.errors import InputError
from gadgets.mrd.header import Header
from gadgets.stages.buffering.collector import Collected
from gadgets.stages.buffering.geometry import is_near
from gadgets.stages.buffering.lines import Key
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.curved import CurvedPlanes
from gadgets.stages.temporal.message import KSpaceSeries
from gadgets.stages.temporal.properties import MARGIN, window_length

# Spokes at the Nyquist rate cover the circle within the grid, which is 0.785 of it.
_COVERED = 0.7

Assemble = Callable[[Collected], KSpaceBuffer]


@dataclass
class _Frame:
    """Lines take less room than their buffer, so that is made only when it is needed."""

    number: int
    content: Collected | KSpaceBuffer
    owed: bool = True

    def buffer(self, assemble: Assemble) -> KSpaceBuffer:
        if isinstance(self.content, Collected):
            self.content = assemble(self.content)
        return self.content


@dataclass
class _Group:
    """The frames of one series: those that are still `owed`, and some that were sent before."""

    line: np.void
    users: list[str] | None
    repetition: int
    frames: list[_Frame] = field(default_factory=list)
    seen: set[int] = field(default_factory=set)
    window: int = 0

    def owed(self) -> int:
        return sum(frame.owed for frame in self.frames)


class Gatherer:
    """Groups images that differ only in `counter`: "phase" or "repetition"."""

    def __init__(self, counter: str, header: Header) -> None:
        self._counter, self._header = counter, header
        self._groups: dict[Key, list[_Group]] = defaultdict(list)
        self._latest = 0

    def add(self, image: Collected, assemble: Assemble, others_wait: bool) -> Iterator[object]:
        """Take a complete image, and give the buffers and series that are ready.

        `others_wait` says that lines of other cardiac phases have come, whatever the header says.
        """
        key = image.frame.key
        number, announced = getattr(key, self._counter), self._announced(key)
        if key.repetition > self._latest:
            self._latest = key.repetition
            yield from self._close_abandoned(assemble)
        if self._counter == "phase" and announced < 2 and not (number or others_wait):
            yield assemble(image)
            return
        groups = self._groups[key._replace(**{self._counter: 0})]
        group, frame = _group_of(image, number, groups), _Frame(number, image)
        group.repetition = key.repetition
        group.seen.add(number)
        if not group.owed():
            buffer = frame.buffer(assemble)
            group.window = window_length(self._counter, buffer.data.nbytes)
            earlier = group.frames[-1].buffer(assemble).mask if group.frames else None
            if not _gains_from_time(buffer, earlier):
                frame.owed = False
                yield buffer
                # A short heartbeat may yet leave a later frame in need of these.
                group.frames = group.frames[1 - MARGIN :] if buffer.data.shape[1] == 1 else []
        if frame.owed or frame.buffer(assemble).data.shape[1] == 1:
            others = [other for other in group.frames if other.number != number]
            group.frames = sorted([*others, frame], key=lambda each: each.number)
        if len(group.seen) == announced > 1:
            groups[:] = [other for other in groups if other is not group]
            yield from self._release(group, assemble)
        elif group.owed() >= group.window - MARGIN * (
            not group.frames[:1] or not group.frames[0].owed
        ):
            yield from self._release(group, assemble, held=MARGIN)

    def flush(self, assemble: Assemble) -> Iterator[object]:
        """The scan has ended: give all that is held."""
        for key in sorted(self._groups):
            for group in self._groups.pop(key):
                yield from self._release(group, assemble)

    def _announced(self, key: Key) -> int:
        limit = self._header.encodings[key.space].limits.get(self._counter)
        return limit.maximum - limit.minimum + 1 if limit else 0

    def _close_abandoned(self, assemble: Assemble) -> Iterator[object]:
        """Series that the scan has left behind, though not all their frames came."""
        patience = 1 if self._counter == "phase" else 2 * MARGIN
        for key, groups in list(self._groups.items()):
            left = [group for group in groups if group.repetition + patience < self._latest]
            groups[:] = [group for group in groups if group.repetition + patience >= self._latest]
            if not groups:
                del self._groups[key]
            for group in left:
                yield from self._release(group, assemble)

    def _release(self, group: _Group, assemble: Assemble, held: int = 0) -> Iterator[object]:
        """The latest window. Its last `held` frames stay owed, to be in the next one's middle."""
        surplus = len(group.frames) - group.window
        group.frames = frames = [
            frame for index, frame in enumerate(group.frames) if frame.owed or index >= surplus
        ]
        if not any(frame.owed for frame in frames[: len(frames) - held]):
            return
        buffers = []
        try:
            for frame in frames:
                buffers.append(frame.buffer(assemble))
        except InputError:  # The frames before a bad one still get their images.
            del frames[len(buffers) :]
            yield from self._release(group, assemble)
            raise
        wanted = tuple(index for index in range(len(frames) - held) if frames[index].owed)
        for index in wanted:
            frames[index].owed = False
        if not held:
            frames.clear()
        series = KSpaceSeries(tuple(buffers), wanted, self._counter)
        yield from series.regrouped([[buffer] for buffer in buffers])


def _group_of(image: Collected, number: int, groups: list[_Group]) -> _Group:
    """Images with equal counters stay apart if their places or user counters differ."""
    line, users = image.frame.lines[0].header, image.meta.get("CSMRI_UserCounters")
    for group in groups:
        fits = number not in group.seen or image.frame.already_sent
        if fits and group.users == users and is_near(line, group.line):
            return group
    groups.append(_Group(line.copy(), users, image.frame.key.repetition))
    return groups[-1]


def _gains_from_time(buffer: KSpaceBuffer, earlier: Tensor | None) -> bool:
    """Whether it is a slice that lacks samples, which other frames may have.

    What partial Fourier or a short echo leaves out is missing from all frames alike.
    """
    if buffer.data.shape[1] > 1:
        return False
    if buffer.trajectory is not None:
        covered = float(CurvedPlanes(buffer).sampling.weights.sum())
        return covered < _COVERED * math.prod(buffer.trajectory.shape)
    mask = buffer.mask[0]
    rows, columns = (mask.any(axis).nonzero() for axis in (1, 0))
    if not mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].all():
        return True
    same_grid = earlier is not None and earlier.shape == buffer.mask.shape
    return bool(earlier is not None and same_grid and (earlier & ~mask).any())
