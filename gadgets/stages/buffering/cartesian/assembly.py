"""Fills a surveyed buffer: averaged, whitened and without readout oversampling."""

import math

import numpy as np
import torch
from torch import Tensor

from gadgets.compute.cores import share_with_helper
from gadgets.errors import InputError
from gadgets.mri.fourier import resize_centred
from gadgets.stages.buffering.cartesian.placement import Placement
from gadgets.stages.buffering.cartesian.survey import NOT_FINITE, Survey
from gadgets.stages.buffering.noise import Whitening
from gadgets.stages.messages import KSpaceBuffer

_CENTRE, _CENTRE_OF_A_VOLUME = 48, 24
_MOST_COILS = 1024
_CHUNK_BYTES = 2 << 20  # Rows are transformed a few at a time, so nothing large is held twice.


def assemble(survey: Survey, whitening: Whitening | None) -> KSpaceBuffer:
    """The buffer of a surveyed frame."""
    matrix = whitening.matrix if whitening else None
    data = _kspace(survey.data, survey.mask, matrix)
    reference, noise_level = None, None
    if survey.reference:
        reference = _kspace(*survey.reference, matrix)
        reference = resize_centred(reference, list(map(min, reference.shape, data.shape))[1:])
    if whitening:
        dwell = float(survey.line["sample_time_us"])
        noise_level = whitening.level_at(dwell) * survey.data.noise_gain()
    meta = {"CSMRI_Calibration": [survey.calibration]}
    if survey.doubts:
        meta["CSMRI_Warning"] = survey.doubts
    mask = torch.from_numpy(survey.mask)
    return KSpaceBuffer(
        data,
        mask,
        survey.line,
        survey.field_of_view,
        reference,
        noise_level,
        meta=meta,
        coil_signal=_coil_signal(data if reference is None else reference),
    )


def _coil_signal(kspace: Tensor) -> Tensor | None:
    """The sum of x xᴴ over the centre, which holds the signal; the rest would add mostly noise."""
    if len(kspace) > _MOST_COILS:
        return None
    sides = _CENTRE_OF_A_VOLUME if kspace.shape[1] > 1 else _CENTRE
    centre = resize_centred(kspace, [min(size, sides) for size in kspace.shape[1:]])
    samples = centre.flatten(1).to(torch.complex128)  # The squares of some scans overflow float32.
    return samples @ samples.mH


def _kspace(lines: Placement, mask: np.ndarray, whitening: Tensor | None) -> Tensor:
    """Complex64 `[coil, z, y, x]` on the grid of `mask`, and zero outside it."""
    width = mask.shape[-1]
    coils = lines.coils if whitening is None else len(whitening)
    # NumPy's zeros cost nothing until they are touched.
    kspace = np.zeros((coils, lines.depth * lines.height, width), np.complex64)
    measured = mask.reshape(-1, width)
    step = max(1, _CHUNK_BYTES // (8 * lines.coils * lines.width))

    def place(start: int) -> None:
        rows = lines.rows[start : start + step]
        chunk = _narrow(torch.from_numpy(lines.average(start, len(rows))), width)
        if whitening is not None:
            chunk = whitening @ chunk
        if not torch.view_as_real(chunk).sum().isfinite():
            raise InputError(NOT_FINITE)
        samples = chunk.numpy()
        if not measured[rows].all():
            samples *= measured[rows][:, None]
        kspace[:, rows] = samples.swapaxes(0, 1)

    share_with_helper(place, range(0, len(lines.rows), step))
    return torch.from_numpy(kspace).view(coils, *mask.shape)


def _narrow(kspace: Tensor, width: int) -> Tensor:
    """Centred k-space of the central `width` pixels along the last axis; unitary both ways."""
    wide = kspace.shape[-1]
    if width == wide:
        return kspace
    # Without shifts, the pixels lie at both ends and the two centrings leave one phase ramp.
    image = torch.fft.ifft(kspace, norm="forward")
    image = torch.cat([image[..., : width - width // 2], image[..., wide - width // 2 :]], dim=-1)
    torch.view_as_real(image).mul_(1 / math.sqrt(wide * width))
    if slope := width // 2 / width - wide // 2 / wide:
        pixels = torch.fft.ifftshift(torch.arange(width) - width // 2)
        image *= torch.exp(2j * math.pi * slope * pixels)
    return torch.fft.fft(image)
