"""Buffers a scan without making its buffers, to tell what `recon` would warn of or refuse."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.cartesian.survey import NOT_FINITE, survey
from gadgets.stages.buffering.collector import Collected, Collector
from gadgets.stages.buffering.curved.layout import CurvedLayout
from gadgets.stages.buffering.layouts import open_layout
from gadgets.stages.buffering.lines import Key
from gadgets.stages.buffering.noise import NoiseMeter, ScanNoise
from gadgets.stages.buffering.sorting import Sorter


class Rehearsed(NamedTuple):
    """One image of a scan.

    Attributes:
        mask: bool `[z, y, x]`; None without a grid.
        calibration: as in the meta `CSMRI_Calibration`.
        doubts: the warnings that its buffer would carry.
        coils: the live channels.
        calibration_mask: that of its reference, or else `mask`.
    """

    key: Key
    mask: np.ndarray | None
    calibration: str
    doubts: list[str]
    coils: int
    calibration_mask: np.ndarray | None


def rehearse(
    header: Header, lines: Iterable[Acquisition], warn: Callable[[str], None]
) -> Iterator[Rehearsed]:
    """The images under default settings. `warn` gets every warning, each once. Needs no torch."""
    meter, noise, said = NoiseMeter(header), ScanNoise(), set()

    def say(doubt: str | None) -> None:
        if doubt and doubt not in said:
            said.add(doubt)
            warn(doubt)

    def rehearsed(image: Collected) -> Rehearsed:
        frame, reference = image.frame, image.reference
        used = frame.lines + (reference.lines if reference else [])
        if not all(np.isfinite(line.samples).all() for line in used):
            raise InputError(NOT_FINITE)
        coils = len(frame.lines[0].samples)
        whitening, noise_doubt = noise.use(coils)
        dead = whitening.dead if whitening else []
        mask, calibration_mask, calibration, doubts = None, None, "own", []
        if frame.grid:
            found = survey(frame, reference, dead)
            mask, calibration, doubts = found.mask, found.calibration, found.doubts
            calibration_mask = found.reference[1] if found.reference else mask
        elif isinstance(frame.layout, CurvedLayout):
            doubts = frame.layout.check(frame)
        doubts = [*doubts, *image.doubts, *filter(None, [noise_doubt])]
        for doubt in doubts:
            say(doubt)
        return Rehearsed(frame.key, mask, calibration, doubts, coils - len(dead), calibration_mask)

    collector = Collector(Sorter(header, open_layout), say)
    for line in lines:
        for message in meter.process(line):
            if isinstance(message, Acquisition):
                yield from map(rehearsed, collector.add(message))
            else:
                say(noise.add(message))
    yield from map(rehearsed, collector.flush())
