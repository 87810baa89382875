"""Holds the images that came against those that were announced, and against each other."""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low

import numpy as np

from gadgets.mrd import flags
from gadgets.mrd.header import Encoding
from gadgets.mrd.messages import IMAGE_COUNTERS
from gadgets.stages.buffering.layout import Frame
from gadgets.stages.buffering.lines import Key, spans

_PEERS = 9
_CURE = "the scan was cut off or lost data, or its limits are wrong"


class Census:
    """The images of a scan so far. Peers are the latest images of one space, contrast and set."""

    def __init__(self, encodings: Sequence[Encoding]) -> None:
        self._encodings = encodings
        self._positions: dict[tuple[int, int], np.ndarray] = {}  # by encoding space and slice
        self._peers: dict[tuple[int, int, int], deque[tuple[int, int]]] = defaultdict(
            lambda: deque(maxlen=_PEERS)
        )

    def locate(self, frame: Frame) -> None:
        """Take note of where a slice lies."""
        if frame.lines:
            position = frame.lines[0].header["position"].copy()
            self._positions[frame.key.space, frame.key.slice] = position

    def count(self, frame: Frame) -> str | None:
        """Take note of a complete image, and warn if it has far less than its peers."""
        key = frame.key
        imaging = [
            line for line in frame.lines if line.flags & flags.ANY_CALIBRATION != flags.CALIBRATION
        ]
        rows = len({line.position for line in imaging})
        segments = len({line.segment for line in imaging})
        peers = self._peers[key.space, key.contrast, key.set]
        before = list(peers)
        peers.append((rows, segments))
        if not before:
            return None
        usual_rows, usual_segments = (median_low(each) for each in zip(*before, strict=True))
        if segments < usual_segments and rows < 0.85 * usual_rows:
            lack = f"{segments} of the {usual_segments} segments"
        # A time series may open with one full image, or go on with a sparser lattice.
        elif (
            rows < 0.55 * usual_rows
            and (before[1:] or not key.repetition)
            and not frame.is_lattice()
        ):
            lack = f"{rows} of the {usual_rows} lines"
        else:
            return None
        return (
            f"this image is incomplete: it has {lack} that those before it have; if the scan was "
            "cut off or a heartbeat was short, leave it out"
        )

    def absent(self, came: Iterable[Key]) -> Iterator[str]:
        """Warnings of the images that the limits announce, and that are not among `came`."""
        by_space = defaultdict(set)
        for key in came:
            by_space[key.space].add(key)
        for space, keys in sorted(by_space.items()):
            where = f" of encoding space {space}" if space else ""
            seen = {name: sorted({getattr(key, name) for key in keys}) for name in IMAGE_COUNTERS}
            for name, values in seen.items():
                if missing := self._missing(space, name, values):
                    limit = self._encodings[space].limits[name]
                    yield (
                        f"{name}{'s' * (len(missing) > 1)} {spans(missing)}{where} never came, "
                        f"though the header announces {limit.minimum} to {limit.maximum}; {_CURE}"
                    )
            # Where most combinations are absent, the counters are tied to each other.
            if len(keys) < (total := math.prod(map(len, seen.values()))) < 2 * len(keys):
                every = (
                    Key(space=space, **dict(zip(seen, values, strict=True)))
                    for values in itertools.product(*seen.values())
                )
                first = next(key for key in every if key not in keys)
                yield (
                    f"{total - len(keys)} of {total} images never came, among them {first}; the "
                    "scan was cut off or lost data"
                )

    def _missing(self, space: int, counter: str, seen: list[int]) -> list[int]:
        if not (limit := self._encodings[space].limits.get(counter)):
            return []
        announced = range(limit.minimum, min(limit.maximum, 0xFFFF) + 1)
        if len(seen) >= len(announced):  # Numbered from 1, say, where the limits start at 0.
            return []
        strided = (
            (seen[0], seen[-1]) == (limit.minimum, limit.maximum)
            and len(set(np.diff(seen))) == 1
            and (limit.minimum > 0 or len(seen) > 2)
        )
        if strided and (counter != "slice" or self._abut(space, seen)):
            return []
        return sorted(set(announced) - set(seen))

    def _abut(self, space: int, slices: list[int]) -> bool:
        """Whether the slices leave no room for others between them."""
        thickness = self._encodings[space].recon.field_of_view[0]
        places = [self._positions.get((space, number), np.zeros(3)) for number in slices]
        steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
        return bool(((steps > 0) & (steps < 1.9 * thickness)).all())
