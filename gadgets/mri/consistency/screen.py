"""All tests of consistency on one k-space, in their order."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gadgets.mri.consistency.readouts import central_lines, whole_lines
from gadgets.mri.consistency.scattered import towering_samples
from gadgets.mri.consistency.spikes import Spike, remove_spikes


@dataclass(frozen=True)
class Screening:
    """k-space `[coil, z, y, x]` and its mask without the damage that was found.

    They are the very tensors that were given if nothing was changed.
    """

    kspace: Tensor
    mask: Tensor
    spikes: list[Spike]


def screen(kspace: Tensor, mask: Tensor) -> Screening:
    """Find and mend damage in centred k-space `[coil, z, y, x]`, measured at `mask` `[z, y, x]`."""
    if not torch.view_as_real(kspace).sum().isfinite():  # Others refuse these, and say why.
        return Screening(kspace, mask, [])
    flat = len(mask) == 1
    readouts = whole_lines(kspace, mask) or (central_lines(kspace, mask) if flat else None)
    spikes, scattered = [], mask.clone()
    if readouts:
        spikes = remove_spikes(readouts)
        kspace = readouts.kspace
        scattered[*readouts.places.T, readouts.columns] = False
    if flat and scattered.any() and (lone := towering_samples(kspace, mask, scattered)):
        mask = mask.clone()
        for spike in lone:
            mask[spike.z, spike.y, int(spike.x)] = False
        kspace, spikes = kspace * mask, spikes + lone
    return Screening(kspace, mask, spikes)
