"""Tells apart images that share all their counters, by their place or their user counters.

Such a field may as well number the shots or follow the breathing within one image. So lines are
parted only where the parts measure the same rows over again.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gadgets.mrd import flags
from gadgets.stages.buffering.geometry import ELSEWHERE, headers_of, offsets
from gadgets.stages.buffering.lines import Line
from gadgets.stages.buffering.repeats import TOLERANCE, disagreement

_FEWEST_ROWS = 4  # of an image
_ROUNDING = 0.05  # millimetres and degrees


class Separator:
    """Parts lines by what their headers say beside the counters.

    Args:
        siemens: the converter keeps the centre of k-space in `idx.user[5]` and `idx.user[6]`.
    """

    def __init__(self, siemens: bool = False) -> None:
        self._users = [index for index in range(8) if not (siemens and index in (5, 6))]

    def separate(self, lines: Sequence[Line], in_plane: bool = True) -> list[list[Line]]:
        """The lines of each image, in the order in which they began; mostly there is one."""
        if len({line.mark for line in lines}) > 1:
            for labels, elsewhere in self._labellings(headers_of(lines), in_plane):
                groups: dict[int, list[Line]] = defaultdict(list)
                for label, line in zip(labels.tolist(), lines, strict=True):
                    groups[label].append(line)
                # Calibration lines with a label of their own are of no image.
                parts = [part for part in groups.values() if _has_image(part)]
                parts = parts or list(groups.values())
                if len(parts) > 1 and _are_images(parts, elsewhere):
                    return [each for part in parts for each in self.separate(part, in_plane)]
        return [list(lines)]

    def closest(self, lines: Sequence[Line], header: np.void) -> list[Line]:
        """Of calibration lines that may serve several images, those for the one of `header`."""

        def distance(part: list[Line]) -> tuple[float, int]:
            other = part[0].header
            unlike = (other["idx"]["user"] != header["idx"]["user"])[self._users]
            return round(max(map(float, offsets(other, header))), 1), int(unlike.sum())

        parts = self.separate(lines)
        return min(parts, key=distance) if len(parts) > 1 else parts[0]

    def user_counters(self, headers: np.ndarray) -> list[str]:
        """`idx.user`, if the lines agree on it and it labels them; an image header lacks it."""
        users = headers["idx"]["user"]
        labelled = users[0, self._users].any() and (users == users[0])[:, self._users].all()
        return list(map(str, users[0])) if labelled else []

    def _labellings(self, headers: np.ndarray, in_plane: bool) -> Iterator[tuple[np.ndarray, bool]]:
        """Ways to label the lines, each with whether its labels mean other places."""
        for tolerance in (ELSEWHERE, _ROUNDING):
            if (places := _places(headers, tolerance, in_plane)) is not None:
                yield places, tolerance == ELSEWHERE
        for index in self._users:
            yield headers["idx"]["user"][:, index], False
        yield headers["measurement_uid"], False
        yield (
            np.unique(headers["patient_table_position"], axis=0, return_inverse=True)[1].ravel(),
            False,
        )


def _has_image(lines: Sequence[Line]) -> bool:
    return any(line.flags & flags.ANY_CALIBRATION != flags.CALIBRATION for line in lines)


def _places(headers: np.ndarray, tolerance: float, in_plane: bool) -> np.ndarray | None:
    """A number for each line's place; None if some place has too few lines for an image."""
    labels = np.full(len(headers), -1)
    while len(left := np.flatnonzero(labels < 0)):
        near = np.maximum(*offsets(headers[left], headers[left[0]], in_plane)) <= tolerance
        if near.sum() < _FEWEST_ROWS:
            return None
        labels[left[near]] = left[0]
    return labels


def _are_images(parts: Sequence[Sequence[Line]], elsewhere: bool) -> bool:
    """Whether each part repeats half of its rows, or a few that show it to be something else."""
    rows = [{(line.position, 0 if elsewhere else line.average) for line in part} for part in parts]
    counts = Counter(row for part in rows for row in part)
    shared = [{row for row in part if counts[row] > 1} for part in rows]
    if any(len({position for position, _ in some}) < _FEWEST_ROWS for some in shared):
        return False
    if elsewhere or all(
        2 * len(some) >= len(part) for some, part in zip(shared, rows, strict=True)
    ):
        return True
    repeated = [line for part in parts for line in part if counts[line.position, line.average] > 1]
    return disagreement(repeated, max(repeated, key=Line.energy).position) > TOLERANCE / 2
