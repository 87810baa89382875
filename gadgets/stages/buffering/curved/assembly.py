"""Makes the buffer of a surveyed image."""

import math
from dataclasses import replace

import torch

from gadgets.mrd.trajectories import Canvas
from gadgets.mri.curved.trajectory import Trajectory
from gadgets.stages.buffering.curved.survey import Survey
from gadgets.stages.buffering.noise import Whitening
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.curved import CurvedPlanes


def assemble(
    survey: Survey, canvas: Canvas, thickness: float, whitening: Whitening | None
) -> KSpaceBuffer:
    """`survey` has had `whitening` applied. `thickness` is that of all partitions, in mm."""
    points = torch.from_numpy(survey.points).float()
    dwell = float(survey.line["sample_time_us"])
    buffer = KSpaceBuffer(
        torch.from_numpy(survey.data),
        torch.from_numpy(survey.mask),
        survey.line,
        (thickness, canvas.shape[0] * canvas.pixel[0], canvas.shape[1] * canvas.pixel[1]),
        noise_level=whitening.level_at(dwell) if whitening else None,
        meta=survey.meta,
        trajectory=Trajectory(points, canvas.shape, survey.grid, math.prod(canvas.encoded)),
    )
    return replace(buffer, coil_signal=CurvedPlanes(buffer).coil_signal())
