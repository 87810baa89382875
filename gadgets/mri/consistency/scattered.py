"""Spikes among single samples, which have no line around them to be predicted from."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, max_pool2d

from gadgets.mri.algebra import power
from gadgets.mri.consistency.readouts import HARMLESS
from gadgets.mri.consistency.spikes import MOST_SPIKES, TOWERS, Spike

_REACH = 4
_FEWEST_NEIGHBOURS = 5


def towering_samples(kspace: Tensor, mask: Tensor, judged: Tensor) -> list[Spike]:
    """The samples of a slice `[coil, 1, y, x]` that dwarf all measured ones near them.

    `mask` and `judged` are `[1, y, x]`: the measured samples, and those among them to test.
    """
    scale = float(torch.view_as_real(kspace).abs().max()) or 1.0
    energy = power(kspace / scale).sum(0).double()
    others, count = (
        avg_pool2d(values, 2 * _REACH + 1, 1, _REACH, divisor_override=1) - values
        for values in (energy, mask.double())
    )
    # The peaks of a grid or of tagging have a twin on the other side of the centre.
    even = [1 - size % 2 for size in energy.shape[1:]]
    twin = max_pool2d(energy.flip(1, 2).roll(even, (1, 2)), 5, 1, 2)
    # Straight edges, as where an object leaves the field of view, put ridges on the two axes.
    others[:, energy.shape[1] // 2] *= 10
    others[:, :, energy.shape[2] // 2] *= 10
    found = judged & (count >= _FEWEST_NEIGHBOURS) & (energy * count > 2 * TOWERS * others)
    found &= (energy > 10 * twin) & (energy > HARMLESS * energy.numpy().sum())
    return [
        Spike(z, y, x, scale * float(energy[z, y, x]) ** 0.5)
        for z, y, x in found.nonzero()[:MOST_SPIKES].tolist()
    ]
