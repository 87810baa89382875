"""Goes through a raw scan as `recon` would, short of reconstructing it."""

import itertools
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.opened import Scan
from gadgets.files.reading.remains import open_remains
from gadgets.files.reading.scans import open_scan
from gadgets.mrd import flags
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.rehearsal import rehearse
from gadgets.tools.inspect.census import Census

#: So much of a scan is checked within a second or two.
QUICK_LINES, QUICK_BYTES = 12_000, 192 << 20
_MOST_READOUTS_KEPT = 128


class _EnoughError(Exception):
    """Ends a rehearsal without ending its scan, which would leave images looking cut off."""


@dataclass
class Findings:
    """What is known of a scan.

    Attributes:
        census: of all lines that could be read.
        checked: how many lines were checked, if that stopped for time's sake.
        refusal: the error with which `recon` would end.
        calibrations: how many images are calibrated in each way.
        mask: bool `[z, y, x]`, of the first image.
        trajectories: `[sample, dimension]`, of the first imaging lines.
    """

    header: Header | None = None
    census: Census = field(default_factory=Census)
    checked: int | None = None
    warnings: list[str] = field(default_factory=list)
    refusal: str | None = None
    calibrations: Counter[str] = field(default_factory=Counter)
    mask: np.ndarray | None = None
    trajectories: list[np.ndarray] = field(default_factory=list)

    def warn(self, message: str) -> None:
        """Note a warning once."""
        if message not in self.warnings:
            self.warnings.append(message)


def examine(source: str, *, quick: bool = True, **options: str | None) -> Findings:
    """What a scan holds, also a damaged one. It fails only if nothing at all can be read.

    Args:
        quick: check only the start of a large scan, and count the rest.
        options: those of `open_scan`.
    """
    found, counted = Findings(), False
    try:
        with open_scan(source, warn=found.warn, **options) as scan:  # type: ignore[arg-type]
            found.header = scan.header
            lines = found.census.watch(scan.messages)
            counted = _check(scan, _until_enough(lines, found, quick), found)
            if not (counted or (counted := _recount(source, options.get("group"), found))):
                counted = True
                deque(lines, maxlen=0)
    except InputError as error:
        found.refusal = found.refusal or str(error)
        if not counted and not _recount(source, options.get("group"), found) and not found.header:
            raise
    return found


def _check(scan: Scan, lines: Iterator[Acquisition], found: Findings) -> bool:
    """Whether the rehearsal got to the scan's end."""
    with suppress(_EnoughError):
        try:
            for image in rehearse(scan.header, lines, found.warn):
                found.calibrations[image.calibration] += 1
                found.mask = image.mask if found.mask is None else found.mask
        except InputError as error:
            found.refusal = str(error)
            return False
        if not found.calibrations:
            found.refusal = "the scan gives no image; it holds no more than noise and calibration"
        return True
    return False


def _until_enough(
    lines: Iterable[Acquisition], found: Findings, quick: bool
) -> Iterator[Acquisition]:
    size = 0
    for count, line in zip(itertools.count(), lines):
        size += line.data.nbytes
        if quick and (count >= QUICK_LINES or size > QUICK_BYTES):
            found.checked = count
            raise _EnoughError
        wanted = line.trajectory is not None and len(found.trajectories) < _MOST_READOUTS_KEPT
        if wanted and not int(line.header["flags"]) & flags.ANY_NOT_IMAGE_DATA:
            found.trajectories.append(np.array(line.trajectory))
        yield line


def _recount(source: str, group: str | None, found: Findings) -> bool:
    """Count an MRD file's lines by their headers alone. Whether that found any."""
    if source == "-" or not Path(source).is_file():
        return False
    with open_remains(Path(source), group) as (header, blocks):
        found.header, census = found.header or header, Census(blocks)
    if len(census.lines):
        found.census = census
    return bool(len(census.lines))
