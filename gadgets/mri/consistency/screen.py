"""All tests of consistency on one k-space, in their order."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from gadgets.mri.calibration import central_box
from gadgets.mri.consistency.lines import BadLine, Place, mend_lines
from gadgets.mri.consistency.readouts import central_lines, whole_lines
from gadgets.mri.consistency.scattered import towering_samples
from gadgets.mri.consistency.spikes import Spike, remove_spikes

#: The lines a side that a calibration may use. None of them is taken out of the mask.
_CALIBRATION = 24


@dataclass(frozen=True)
class Screening:
    """k-space `[coil, z, y, x]` and its mask, mended as far as could be, and what was found.

    They are the very tensors that were given if nothing was changed. `mend_lines` explains `seams`.
    """

    kspace: Tensor
    mask: Tensor
    spikes: list[Spike] = field(default_factory=list)
    lines: list[BadLine] = field(default_factory=list)
    seams: list[tuple[Place, Place]] = field(default_factory=list)


def screen(kspace: Tensor, mask: Tensor, *, lines: bool = True) -> Screening:
    """Find and mend damage in centred k-space `[coil, z, y, x]`, measured at `mask` `[z, y, x]`.

    Without `lines`, only spikes are looked for.
    """
    if not torch.view_as_real(kspace).sum().isfinite():  # Others refuse these, and say why.
        return Screening(kspace, mask)
    flat, whole = len(mask) == 1, whole_lines(kspace, mask)
    readouts = whole or (central_lines(kspace, mask) if flat else None)
    found, scattered = Screening(kspace, mask), mask.numpy().copy()
    if readouts:
        spikes = remove_spikes(readouts)
        bad, seams = mend_lines(readouts) if lines and whole else ([], [])
        if any(line.cure != "kept" for line in bad):  # A bad line hides the spikes beside it.
            gone = {line.place for line in bad if line.cure == "dropped"}
            spikes += [spike for spike in remove_spikes(readouts) if (spike.z, spike.y) not in gone]
        found = _with_lines_dropped(Screening(readouts.kspace, mask, spikes, bad, seams))
        scattered[*readouts.places.numpy().T, readouts.columns] = False
    judged = torch.from_numpy(scattered)
    if flat and scattered.any() and (lone := towering_samples(found.kspace, found.mask, judged)):
        mask = found.mask.clone()
        for spike in lone:
            mask[spike.z, spike.y, int(spike.x)] = False
        found = replace(found, kspace=found.kspace * mask, mask=mask, spikes=found.spikes + lone)
    return found


def _with_lines_dropped(found: Screening) -> Screening:
    if not any(line.cure == "dropped" for line in found.lines):
        return found
    needed = torch.zeros(found.mask.shape[:2], dtype=torch.bool)
    needed[central_box(found.mask.any(-1), (_CALIBRATION, _CALIBRATION))] = len(found.kspace) > 1
    lines = [
        replace(line, cure="kept") if line.cure == "dropped" and needed[line.place] else line
        for line in found.lines
    ]
    mask = found.mask.clone()
    for line in lines:
        mask[line.place] &= line.cure != "dropped"
    return replace(found, kspace=found.kspace * mask, mask=mask, lines=lines)
