"""Takes damage out of a buffer before it reaches the calibration, and says what was found."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from gadgets.mri.consistency.screen import Screening, screen
from gadgets.mri.consistency.spikes import MOST_SPIKES
from gadgets.stages.messages import KSpaceBuffer

_NAMED = 8


def screened(buffer: KSpaceBuffer) -> KSpaceBuffer:
    """`buffer` without its spikes, and with a warning for each kind of damage.

    A clean buffer keeps its tensors. One that was screened before, or has no grid, comes back as
    it is. The work is done on the CPU.
    """
    if buffer.trajectory is not None or "CSMRI_Spikes" in buffer.meta:
        return buffer
    found = screen(buffer.data.cpu(), buffer.mask.cpu())
    warnings = list(_warnings(found, _first_steps(buffer)))
    reference = buffer.reference
    if reference is not None:
        calibration = screen(reference.cpu(), (reference != 0).any(0).cpu())
        reference = calibration.kspace.to(reference.device)
        warnings += [f"in the calibration data, {text}" for text in _warnings(calibration, (0, 0))]
    meta = {**buffer.meta, "CSMRI_Spikes": [str(len(found.spikes))]}
    if warnings:
        meta["CSMRI_Warning"] = [*meta.get("CSMRI_Warning", []), *warnings]
    return replace(
        buffer,
        data=found.kspace.to(buffer.data.device),
        mask=found.mask.to(buffer.mask.device),
        reference=reference,
        meta=meta,
    )


def _first_steps(buffer: KSpaceBuffer) -> tuple[int, int]:
    """The encoding steps (2, 1) of the grid's first line, so that lines get the scan's numbers."""
    if not buffer.line["number_of_samples"]:  # The buffer was made of an array.
        return 0, 0
    steps = torch.tensor([int(buffer.line["idx"][f"kspace_encode_step_{n}"]) for n in (2, 1)])
    places = buffer.mask.any(-1).nonzero().cpu()
    distances = (places - torch.tensor(buffer.mask.shape[:2]) // 2).abs().amax(1)
    offsets = steps - places[distances == distances.min()]
    z, y = offsets[offsets.abs().sum(1).argmin()].tolist()
    return z, y


def _warnings(found: Screening, first: tuple[int, int]) -> Iterator[str]:
    if spikes := found.spikes:
        size = max(spike.size for spike in spikes) / (_peak(found.kspace) or 1.0)
        places = sorted({(spike.z, spike.y) for spike in spikes})
        many = f"{len(spikes)} spikes of up to" if len(spikes) > 1 else "a spike of"
        rest = ", but more may be left" if len(spikes) >= MOST_SPIKES else ""
        yield (
            f"{many} {size:.2g} times the peak of k-space in {_lines(places, first, found)} "
            f"{'were' if len(spikes) > 1 else 'was'} taken as unmeasured{rest}; if spikes recur, "
            "look for loose metal or a bad contact in the magnet room"
        )


def _peak(kspace: Tensor) -> float:
    return float(sum(coil.abs().double().square() for coil in kspace).max().sqrt())  # type: ignore[union-attr]


def _lines(places: list[tuple[int, int]], first: tuple[int, int], found: Screening) -> str:
    volume = len(found.mask) > 1
    names = [
        f"{y + first[1]} of partition {z + first[0]}" if volume else f"{y + first[1]}"
        for z, y in places[:_NAMED]
    ]
    if len(places) > _NAMED:
        names.append(f"{len(places) - _NAMED} more")
    return f"lines {', '.join(names[:-1])} and {names[-1]}" if names[1:] else f"line {names[0]}"
