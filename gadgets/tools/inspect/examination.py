"""Goes through a raw scan as `recon` would, short of reconstructing it."""

import itertools
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.opened import Scan
from gadgets.files.reading.remains import open_remains
from gadgets.files.reading.scans import open_scan
from gadgets.mrd import flags
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition
from gadgets.mri.calibration import calibration_region, plane_mask
from gadgets.mri.folds import coherent_folds, fold_warning
from gadgets.stages.buffering.rehearsal import Rehearsed, rehearse
from gadgets.tools.inspect.census import Census

#: So much of a scan is checked within a second or two.
QUICK_LINES, QUICK_BYTES = 12_000, 192 << 20
_MOST_READOUTS_KEPT = 128
#: As `Espirit.calibration_size`. It shows in a refusal, but does not decide it.
_CALIBRATION_SIZE = 24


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
        with open_scan(source, warn=found.warn, **options) as scan:
            found.header = scan.header
            lines = found.census.watch(scan.messages)
            counted = _check(scan, _until_enough(lines, found, quick), found)
            if not counted and not _recount(source, options.get("group"), found):
                deque(lines, maxlen=0)  # An array or a pipe has no quicker way to its end.
            counted = True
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
                found.mask = image.mask if found.mask is None else found.mask
                _check_sampling(image, found)
                found.calibrations[image.calibration] += 1
        except InputError as error:
            found.refusal = str(error)
            return False
        if not found.calibrations:
            found.refusal = "the scan gives no image; it holds no more than noise and calibration"
        return True
    return False


def _check_sampling(image: Rehearsed, found: Findings) -> None:
    """What calibration and the solver would say of the pattern alone."""
    if image.mask is None or (reference := image.calibration_mask) is None:
        return
    if image.coils > 1:
        if len(image.mask) == 1:
            reference = reference[len(reference) // 2][None]
        elif len(reference) == 1:  # A flat reference must not pass for a slice.
            reference = np.pad(reference, ((1, 1), (0, 0), (0, 0)))
        calibration_region(plane_mask(reference), [_CALIBRATION_SIZE] * 2)
    plane = plane_mask(image.mask)
    if warning := fold_warning(_folds(plane.tobytes(), plane.shape), image.coils):
        found.warn(warning)


@lru_cache(16)  # Most images of a scan share their pattern.
def _folds(plane: bytes, shape: tuple[int, ...]) -> int:
    return coherent_folds(np.frombuffer(plane, bool).reshape(shape))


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
