"""Whether the readouts of an image are all in."""

import math
from collections import Counter
from collections.abc import Sequence

from gadgets.mrd import flags
from gadgets.mrd.header import Encoding, Limit
from gadgets.stages.buffering.lines import Line, Position

_LAST = flags.LAST_IN_SLICE | flags.LAST_IN_REPETITION
_COUNTERS = ("kspace_encode_step_1", "kspace_encode_step_2", "average", "segment")


class ReadoutCoverage:
    """A `Coverage`. Any few readouts span k-space, so only counters and flags can tell.

    Args:
        arrived: the scan's lines so far, by slice, set, contrast and partition.

    Attributes:
        arrivals: by its `id`, how many such lines came before each line.
    """

    def __init__(self, encoding: Encoding, depth: int, arrived: Counter[tuple[int, ...]]) -> None:
        self._limits = [encoding.limits.get(name, Limit(0, 0)) for name in _COUNTERS]
        self._depth, self._arrived = depth, arrived
        self._received: set[tuple[int, Position]] = set()
        self._highest = [0] * len(_COUNTERS)
        self._began_flagged = self.hinted = False
        self.arrivals: dict[int, int] = {}

    def add(self, line: Line) -> None:
        counters = line.header["idx"]
        series = (*(int(counters[name]) for name in ("slice", "set", "contrast")), line.position[0])
        self.arrivals[id(line)] = self._arrived[series]
        self._arrived[series] += 1
        if line.flags & flags.ANY_CALIBRATION == flags.CALIBRATION:
            return
        if not self._received:
            self._began_flagged = bool(line.flags & flags.FIRST_IN_SLICE)
        self._received.add((line.average, line.position))
        values = (*line.position[::-1], line.average, line.segment)
        self._highest = list(map(max, self._highest, values))
        self.hinted = bool(line.flags & _LAST) and line.average >= self._limits[2].maximum

    def is_full(self) -> bool:
        counts = [limit.maximum - limit.minimum + 1 for limit in self._limits[:3]]
        return (
            counts[0] > 1
            and (counts[1] > 1 or self._depth == 1)
            and self._highest == [limit.maximum for limit in self._limits]
            and len(self._received) == math.prod(counts)
        )

    def looks_whole(self, calibration: Sequence[Line]) -> bool:
        # Flags that were left on reordered lines mean nothing, and each partition may have its own.
        return self._began_flagged and self._depth == 1 and self.is_substantial()

    def is_substantial(self) -> bool:
        later = zip(self._highest[1:], self._limits[1:], strict=True)
        return bool(self._received) and all(seen >= limit.maximum for seen, limit in later)

    def fills_one_visit(self) -> bool:
        return False
