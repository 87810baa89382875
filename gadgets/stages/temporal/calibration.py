"""One set of maps for a series, from the average of its frames."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from gadgets.mri.calibration import central_box
from gadgets.solver.refilling import ENOUGH_LINES
from gadgets.solver.temporal.cartesian import averaged
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.coils import with_coils

# With so many central lines in every frame, the frames would calibrate by themselves.
_STEADY_LINES = 12


def whitened_like(frame: KSpaceBuffer, model: KSpaceBuffer) -> KSpaceBuffer:
    """`frame` with the whitening that was found in the data of `model`, if there was any."""
    if model.colouring is None or frame.colouring is not None:
        return frame
    return replace(with_coils(frame, torch.linalg.inv(model.colouring)), colouring=model.colouring)


def average_of(frames: Sequence[KSpaceBuffer]) -> KSpaceBuffer:
    """One buffer with the samples of all. It keeps a reference only if its own centre is small."""
    first = frames[0]
    if first.trajectory is not None:
        length = max(frame.mask.shape[-1] for frame in frames)

        def joined(parts: list[Tensor]) -> Tensor:
            return torch.cat([pad(part, (0, length - part.shape[-1])) for part in parts], dim=-2)

        paths = [frame.trajectory.points.movedim(-1, 0) for frame in frames if frame.trajectory]
        return replace(
            first,
            data=joined([frame.data for frame in frames]),
            mask=joined([frame.mask for frame in frames]),
            trajectory=replace(first.trajectory, points=joined(paths).movedim(0, -1)),
        )
    masks = [frame.mask.cpu() for frame in frames]
    data, mask = averaged([frame.data for frame in frames], masks)
    lender = next((frame for frame in frames if frame.reference is not None), None)
    if lender and _central_lines(mask) < ENOUGH_LINES:
        return replace(lender, data=data, mask=mask)
    steady = _central_lines(torch.stack(masks).all(0)) >= _STEADY_LINES
    meta = {"CSMRI_Calibration": ["own" if steady else "average"]}
    return replace(first, data=data, mask=mask, reference=None, meta=meta)


def with_maps_of(frame: KSpaceBuffer, average: KSpaceBuffer) -> KSpaceBuffer:
    """`frame` with the maps of the calibrated `average`, and what it says of them."""
    names = ("CSMRI_Calibration", "CSMRI_MapSets")
    meta = frame.meta | {name: average.meta[name] for name in names if name in average.meta}
    return replace(frame, maps=average.maps, reference=None, meta=meta)


def _central_lines(mask: Tensor) -> int:
    block = mask[0][central_box(mask[0], mask.shape[1:])]
    return min(block.shape) if block.all() else 0
