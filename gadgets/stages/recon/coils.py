"""Changes a buffer's coils for combinations of them."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from gadgets.mri.compression import mix_coils
from gadgets.mri.whitening import whitening_matrix
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.planes import planes_of

# Noise below this share of a coil image's RMS is lost in the flaws of the maps, and in data so
# clean even the quietest samples hold mostly signal.
_NEGLIGIBLE_NOISE = 0.003
_LEAST_SAMPLES_A_COIL = 4


def own_signal(buffer: KSpaceBuffer) -> Tensor:
    """Σ x xᴴ over the centre of this buffer's k-space, `[coil, coil]`."""
    return planes_of(buffer).coil_signal()


def shared_signal(buffer: KSpaceBuffer) -> Tensor:
    """The buffer's `coil_signal`; its own where it has none, or a plugin changed the coils."""
    signal = buffer.coil_signal
    if signal is None or len(signal) != len(buffer.data) or not signal.any():
        return own_signal(buffer)
    return signal.to(buffer.data.device, torch.complex128)


def with_coils(buffer: KSpaceBuffer, matrix: Tensor) -> KSpaceBuffer:
    """`buffer` with the coils that the rows of `matrix` `[new, coil]` describe."""
    exact, reference = matrix.to(torch.complex128), buffer.reference
    return replace(
        buffer,
        data=mix_coils(matrix, buffer.data),
        reference=None if reference is None else mix_coils(matrix, reference.to(matrix.device)),
        coil_signal=exact @ shared_signal(buffer) @ exact.mH,
    )


def whitened(buffer: KSpaceBuffer) -> KSpaceBuffer:
    """A buffer without noise lines, whitened by the noise that its own data show."""
    if buffer.noise_level is not None:
        return buffer
    planes = planes_of(buffer)
    samples = planes.quietest().to(torch.complex128)
    coils, count = samples.shape
    covariance = samples @ samples.mH / max(1, count)
    if count < _LEAST_SAMPLES_A_COIL * coils or not covariance.isfinite().all():
        return buffer
    pixels = math.prod(buffer.data.shape[1:])
    floor = _NEGLIGIBLE_NOISE**2 * own_signal(buffer).trace().real / pixels
    if not floor > 0:
        return buffer
    # A dead channel would have no noise to divide by; it gets a typical one's, and stays empty.
    variances = covariance.diagonal().real
    dead = variances <= 1e-6 * variances.median()
    covariance = covariance + torch.diag(floor + dead * variances.median())
    matrix, _ = whitening_matrix(covariance, count)
    return replace(with_coils(buffer, matrix), colouring=torch.linalg.inv(matrix))
