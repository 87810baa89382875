"""Noise whitening: the matrix that makes the coils' noise independent and equally strong."""

import torch
from torch import Tensor

_DEAD_POWER = 1e-6  # of the median channel's


def live_channels(covariance: Tensor) -> Tensor:
    """Bool `[coil]`: false where a channel has next to no noise, so that it cannot be on."""
    variance = covariance.diagonal().real
    return variance > _DEAD_POWER * variance[variance > 0].median()


def whitening_matrix(covariance: Tensor, samples: int) -> tuple[Tensor, float]:
    """The matrix `[live coil, coil]` and the RMS of the complex noise that it leaves.

    The covariance `[coil, coil]` is shrunk as far as its `samples` leave it in doubt. So white
    noise gives nearly the identity, and fewer samples than coils still give an invertible
    matrix. The gain is about 1: data keep their units.
    """
    live = live_channels(covariance)
    covariance = covariance[live][:, live].to(torch.complex128)
    coils = len(covariance)
    identity = torch.eye(coils, dtype=covariance.dtype, device=covariance.device)
    deviation = covariance.diagonal().real.sqrt()
    correlation = covariance / deviation.outer(deviation)
    correlation = identity + _shrink(correlation - identity, coils * (coils - 1) / samples)
    log_variance = 2 * deviation.log()
    mean = log_variance.mean()
    log_variance = mean + _shrink(log_variance - mean, (coils - 1) / samples)

    values, vectors = torch.linalg.eigh(correlation)
    level = ((log_variance.median() + values.log().mean()) / 2).exp()
    matrix = level * (vectors * values.rsqrt()) @ vectors.mH * (-log_variance / 2).exp()
    widened = matrix.new_zeros(coils, len(live))
    widened[:, live] = matrix
    return widened.to(torch.complex64), float(level)


def _shrink(estimate: Tensor, sampling_error: float) -> Tensor:
    """James-Stein shrinkage to zero; `sampling_error` is the squared norm that chance gives."""
    power = float(estimate.abs().square().sum())
    return estimate * (1 - sampling_error / power if power > sampling_error else 0)
