"""The noise level of a scan that brings no noise lines."""

import torch
from torch import Tensor

from gadgets.mri.fourier import frequencies

_MOST_SAMPLES = 8192


def estimate_noise(kspace: Tensor, mask: Tensor) -> float:
    """The complex RMS of the noise in one sample of `kspace` `[coil, ...]`; `mask` is `[...]`.

    The outermost samples hold the least signal, and what they hold is shared among the coils
    while noise is not: so the middle eigenvalue of their covariance is nearly all noise. With
    one coil the signal cannot be told apart, and the estimate errs high.
    """
    positions = mask.nonzero()
    radius = sum(
        frequencies(size, mask.device)[positions[:, axis]] ** 2
        for axis, size in enumerate(mask.shape)
    )
    count = min(_MOST_SAMPLES, max(len(positions) // 4, min(len(positions), 8 * len(kspace))))
    outermost = positions[torch.as_tensor(radius).topk(count).indices].to(kspace.device)
    samples = kspace[(slice(None), *outermost.T)].to(torch.complex128)
    samples = samples[(samples != 0).any(1)]  # a dead channel has no noise either
    if not samples.numel():
        return 0.0
    variances = torch.linalg.eigvalsh(samples @ samples.mH / count)[-count:].clamp_min(0)
    # In very clean data the signal reaches past the middle; a low eigenvalue then caps it.
    return float(torch.minimum(variances.median(), 2 * variances[len(variances) // 8]).sqrt())
