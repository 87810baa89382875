"""Makes the buffer of a surveyed frame."""

import torch
from torch import Tensor

from gadgets.mri.fourier import resize_centred
from gadgets.stages.buffering.cartesian.filling import filled
from gadgets.stages.buffering.cartesian.survey import Survey
from gadgets.stages.buffering.noise import Whitening
from gadgets.stages.buffering.uplink import whitened_on
from gadgets.stages.messages import KSpaceBuffer

_CENTRE, _CENTRE_OF_A_VOLUME = 48, 24
_MOST_COILS = 1024


def assemble(survey: Survey, whitening: Whitening | None) -> KSpaceBuffer:
    """The buffer of a surveyed frame."""
    matrix = whitening.matrix if whitening else None
    gpu = whitening.gpu if whitening else None
    data = filled(survey.data, survey.mask, None if gpu else matrix)
    reference, noise_level = None, None
    if survey.reference:
        reference = filled(*survey.reference, matrix)
        reference = resize_centred(reference, list(map(min, reference.shape, data.shape))[1:])
    signal = _coil_signal(data if reference is None else reference)
    if gpu and matrix is not None:
        data, exact = whitened_on(gpu, matrix, data), matrix.to(torch.complex128)
        if reference is None and signal is not None:  # From the host, which then need not wait.
            signal = exact @ signal @ exact.mH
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
        coil_signal=signal,
    )


def _coil_signal(kspace: Tensor) -> Tensor | None:
    """The sum of x xᴴ over the centre, which holds the signal; the rest would add mostly noise."""
    if len(kspace) > _MOST_COILS:
        return None
    sides = _CENTRE_OF_A_VOLUME if kspace.shape[1] > 1 else _CENTRE
    centre = resize_centred(kspace, [min(size, sides) for size in kspace.shape[1:]])
    samples = centre.flatten(1).to(torch.complex128)  # The squares of some scans overflow float32.
    return samples @ samples.mH
