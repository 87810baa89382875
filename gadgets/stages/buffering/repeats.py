"""Do the lines that are about to be averaged show the same thing?"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gadgets.stages.buffering.lines import Line, Position

#: Of the signal. Averages of a patient who lies still stay below the first; a scan that repeats
#: itself under the same counters is given less room.
TOLERANCE, _UNDECLARED_TOLERANCE = 0.07, 0.03
_ROWS = _SAMPLES = 32  # The centre of k-space holds the signal.
_MOST_REPEATS = 64
_HARMLESS_DRIFT = math.radians(30)  # Averaging two lines that far apart loses 3 %.


def disagreement(lines: Sequence[Line], centre: Position) -> float:
    """How much repeated lines differ from their mean beyond noise, as a share of the signal."""
    rows: dict[Position, list[Line]] = defaultdict(list)
    for line in lines:
        rows[line.position].append(line)
    if len(rows) == len(lines):
        return 0.0
    spread = noise = total = 0.0
    with np.errstate(invalid="ignore", over="ignore"):  # NaN samples are refused later
        for position in sorted(rows, key=lambda position: math.dist(position, centre))[:_ROWS]:
            repeats, offsets = _common_samples(rows[position])
            central = np.abs(offsets) <= _SAMPLES // 2
            total += float(np.square(np.abs(repeats[..., central])).sum())
            if len(repeats) > 1 and central.any():
                drift = np.angle((repeats * repeats[0].conj()).sum(axis=(1, 2), keepdims=True))
                repeats *= np.exp(-1j * drift.clip(-_HARMLESS_DRIFT, _HARMLESS_DRIFT))
                scatter = np.square(np.abs(repeats - repeats.mean(axis=0))).sum(axis=(0, 1))
                spread += float(scatter[central].sum())
                # Along most of a line, the difference of two measurements is their noise.
                noise += float(np.median(scatter)) * int(central.sum())
    return math.sqrt((spread - noise) / total) if spread > 2 * noise else 0.0


def _common_samples(lines: Sequence[Line]) -> tuple[np.ndarray, np.ndarray]:
    """What all of the lines measured, `[line, coil, sample]`, and its offsets from the echo."""
    lines = lines[:: math.ceil(len(lines) / _MOST_REPEATS)]
    first = max(line.first for line in lines)
    stop = max(first, min(line.first + line.samples.shape[1] for line in lines))
    windows = [line.samples[:, first - line.first :][:, : stop - first] for line in lines]
    samples = np.array(windows, complex)
    measured = samples.any(axis=1).all(axis=0)
    return samples[..., measured], np.arange(first, stop)[measured]


def doubt_about_repeats(lines: Sequence[Line], centre: Position) -> str | None:
    """A warning if averaging the lines blends different things."""
    if not (share := disagreement(lines, centre)):
        return None
    undeclared = 3 * len({(line.position, line.average) for line in lines}) <= 2 * len(lines)
    if share < (_UNDECLARED_TOLERANCE if undeclared else TOLERANCE):
        return None
    if len({line.average for line in lines}) > 1 and not undeclared:
        cause, cure = "its averages", "if they are separate images, count them in idx.repetition"
    else:
        cause, cure = "lines with the same counters", "give each image counters of its own"
    return (
        f"{cause} differ by {share:.0%} of the signal, as after motion or a change of contrast or "
        f"phase, so this image blends them; {cure}"
    )
