"""Takes damage out of a buffer before it reaches the calibration, and says what was found."""

from collections.abc import Iterator
from dataclasses import replace

import torch

from gadgets.mri.consistency.lines import Place
from gadgets.mri.consistency.screen import Screening, screen
from gadgets.mri.consistency.spikes import MOST_SPIKES
from gadgets.stages.messages import KSpaceBuffer

_NAMED = 12
_GHOSTS = "expect ghosts or blur, and repeat the scan if they matter"
_SUSPECT = "suspect motion, radio interference or a fault of the receiver"
_CURES = {
    "rescaled": ("corrected in gain and phase", "suspect motion or a fault of the receiver"),
    "predicted": ("replaced by a prediction", _SUSPECT),
    "dropped": ("taken as unmeasured", _SUSPECT),
    "kept": ("kept", f"{_SUSPECT}; {_GHOSTS}"),
}


def screened(buffer: KSpaceBuffer) -> KSpaceBuffer:
    """`buffer` with its spikes and bad lines mended, and a warning for each kind of damage.

    A clean buffer keeps its tensors. One that was screened before, or has no grid, comes back as
    it is. The work is done on the CPU.
    """
    if buffer.trajectory is not None or "CSMRI_Spikes" in buffer.meta:
        return buffer
    found = screen(buffer.data.cpu(), buffer.mask.cpu())
    meta = {**buffer.meta, "CSMRI_Spikes": [str(len(found.spikes))]}
    warnings = list(_warnings(found, _first_steps(buffer)))
    reference = buffer.reference
    if reference is not None:
        # The lines of an interleaved reference come from several frames, and so may differ.
        lines = buffer.meta.get("CSMRI_Calibration") != ["interleaved"]
        calibration = screen(reference.cpu(), (reference != 0).any(0).cpu(), lines=lines)
        reference = calibration.kspace.to(reference.device)
        warnings += [f"in the calibration data, {text}" for text in _warnings(calibration, (0, 0))]
    if warnings:
        meta["CSMRI_Warning"] = [*meta.get("CSMRI_Warning", []), *warnings]
    data, mask = found.kspace.to(buffer.data.device), found.mask.to(buffer.mask.device)
    return replace(buffer, data=data, mask=mask, reference=reference, meta=meta)


def _first_steps(buffer: KSpaceBuffer) -> Place:
    """The encoding steps (2, 1) of the grid's first line, so that lines get the scan's numbers."""
    if not buffer.line["number_of_samples"]:  # The buffer was made of an array.
        return 0, 0
    steps = torch.tensor([int(buffer.line["idx"][f"kspace_encode_step_{n}"]) for n in (2, 1)])
    places = buffer.mask.any(-1).nonzero().cpu()
    distances = (places - torch.tensor(buffer.mask.shape[:2]) // 2).abs().amax(1)
    offsets = steps - places[distances == distances.min()]
    z, y = offsets[offsets.abs().sum(1).argmin()].tolist()
    return z, y


def _warnings(found: Screening, first: Place) -> Iterator[str]:
    key = " (line/partition)" * (len(found.mask) > 1)

    def name(place: Place) -> str:
        z, y = place[0] + first[0], place[1] + first[1]
        return f"{y}/{z}" if key else str(y)

    def lines(places: list[Place]) -> str:
        return f"line{'s' * (len(places) > 1)} {_listed([name(place) for place in places])}{key}"

    if spikes := found.spikes:
        peak = torch.linalg.vector_norm(found.kspace, dim=0, dtype=torch.complex128).max()
        size = max(spike.size for spike in spikes) / (float(peak) or 1.0)
        many = f"{len(spikes)} spikes of up to" if spikes[1:] else "a spike of"
        rest = ", but more may be left" if len(spikes) > MOST_SPIKES / 2 else ""
        yield (
            f"{many} {size:.2g} times the peak of k-space in "
            f"{lines(sorted({(spike.z, spike.y) for spike in spikes}))} "
            f"{'were' if spikes[1:] else 'was'} taken as unmeasured{rest}; if spikes recur, "
            "look for loose metal or a bad contact in the magnet room"
        )
    for cure, (what, advice) in _CURES.items():
        if places := [line.place for line in found.lines if line.cure == cure]:
            verbs = ("disagree", "were") if places[1:] else ("disagrees", "was")
            fault = f"{lines(places)} {verbs[0]} with the rest of k-space"
            yield f"{fault} and {verbs[1]} {what}; {advice}"
    if found.seams:
        seams = _listed([f"from line {name(one)} to {name(other)}" for one, other in found.seams])
        yield f"k-space jumps {seams}{key}, as if by motion or a phase jump; {_GHOSTS}"


def _listed(names: list[str]) -> str:
    if len(names) > _NAMED + 1:
        names = [*names[:_NAMED], f"{len(names) - _NAMED} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]
