"""Tells rows that were lost from rows that the sampling pattern skips."""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np

from gadgets.stages.buffering.cartesian.grid import Grid
from gadgets.stages.buffering.lines import Position, spans

_CHANCE = 1e-7  # that a random mask leaves a hole which is taken for a loss
_BUSY_ROW = 8  # lines in a row of a volume, beside which an empty row is no chance


def reaches_edges(positions: Collection[Position], grid: Grid, random: bool = False) -> bool:
    """Whether the lines come about as near to the limits as they are to each other.

    A `random` mask thins out towards the edges, and may stop shorter of them by chance.
    """
    for axis in grid.axes:
        rows, steps = np.unique([position[axis] for position in positions]), grid.steps[axis]
        gap = np.diff(rows).max(initial=1)
        margin = max(2 * gap, len(steps) // 8, random * min(4 * gap, 0.3 * len(steps)))
        if max(rows[0] - steps[0], steps[-1] - rows[-1]) > margin:
            return False
    return True


def doubt_about_gaps(
    positions: Collection[Position], grid: Grid, centre: Position, whole_lines: bool = True
) -> str | None:
    """A warning if the centre of k-space, or a stretch of an otherwise even pattern, is missing."""
    for axis in grid.axes:
        counts = Counter(position[axis] for position in positions)
        rows, noun = np.array(sorted(counts)), ("partition", "row")[axis]
        if lost := _central_gap(rows, centre[axis], grid.encoding.acceleration[axis]):
            what = "the centre of k-space is missing"
        elif whole_lines and (lost := _holes(rows, centre[axis])):
            what = "lines are missing"
            after = np.unique(np.searchsorted(rows, lost))
            if (
                grid.shape[0] > 1
                and min(counts[row] for row in rows[np.r_[after - 1, after]]) < _BUSY_ROW
            ):
                continue
            lost = [row for index in after for row in range(rows[index - 1] + 1, rows[index])]
        else:
            continue
        return (
            f"this image is incomplete: {what} ({noun}{'s' * (len(lost) > 1)} {spans(lost)}); if "
            "the scan lost data, export or measure it again"
        )
    return None


def _central_gap(rows: np.ndarray, centre: int, acceleration: int) -> list[int]:
    """The empty rows around the centre, if there are more than the pattern leaves elsewhere."""
    if centre in rows:
        return []
    below, above = rows[rows < centre], rows[rows > centre]
    if not (len(below) and len(above)):
        return list(range(below[-1] + 1, centre + 1) if len(below) else range(centre, above[0]))
    # A calibration block or a denser centre shows in the gaps nearby.
    nearby = np.concatenate([np.diff(below[-5:]), np.diff(above[:5])])
    if not len(nearby):
        nearby = np.array([acceleration])
    lost = list(range(below[-1] + 1, above[0]))
    # A random mask may skip a central row or two; an even one does not.
    odd = len(lost) > 2 or np.ptp(nearby) == 0
    return lost if odd and len(lost) + 1 > 1.5 * np.median(nearby) else []


def _holes(rows: np.ndarray, centre: int) -> list[int]:
    """The rows that the pattern's lattice lacks, where that is not a random mask's doing.

    Random masks thin out away from the centre, so the rows beyond a hole say how likely it is.
    """
    away = np.abs(rows - centre)
    measured = np.bincount(rows - rows[0]) > 0
    skipped = rows[0] + np.flatnonzero(~measured)
    if not len(skipped):
        return []
    block = np.abs(skipped - centre).min()  # Within this, every row is measured.
    outer = rows[away >= max(block, away.max() // 2)]
    if len(outer) < 4:
        return []
    stride = int(np.gcd.reduce(np.diff(outer)))
    slots = np.arange(rows[0] + (outer[0] - rows[0]) % stride, rows[-1] + 1, stride)
    filled, distance = measured[slots - rows[0]], np.abs(slots - centre)
    holes = np.flatnonzero(np.diff(np.r_[True, filled, True])).reshape(-1, 2)
    outside = filled[distance >= block]
    if outside.sum() >= 8 and (outside.mean() >= 0.9 or len(holes) == 1):
        # The last few slots may be a sparser rim.
        return slots[~filled & (distance < np.sort(distance)[-4])].tolist()
    lost = []
    for start, stop in holes:
        beyond = filled[distance > distance[start:stop].max()]
        # As many empty slots in a run, for a density that is known only from those beyond.
        empty, total = len(beyond) - int(beyond.sum()), len(beyond)
        chance = math.prod((empty + 1 + n) / (total + 2 + n) for n in range(stop - start))
        if chance < _CHANCE:
            lost += slots[start:stop].tolist()
    return lost
