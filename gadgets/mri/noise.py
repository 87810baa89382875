"""The noise of a scan that brings no noise lines."""

import torch
from torch import Tensor

from gadgets.mri.algebra import power
from gadgets.mri.fourier import frequencies

_MOST_SAMPLES = 8192
_MOST_LINES = 128
_SHORTEST_LINE = 32
# The share of the positions along the readout that is taken to hold the least signal.
_QUIET_SHARE = 1 / 3


def estimate_noise(kspace: Tensor, mask: Tensor) -> float:
    """The complex RMS of the noise in one sample of `kspace` `[coil, ...]`; `mask` is `[...]`."""
    return noise_level(outermost_samples(kspace, mask))


def noise_level(samples: Tensor) -> float:
    """The complex RMS of the noise in `samples` `[coil, sample]` from the edge of k-space.

    What signal they hold is shared among the coils while noise is not: so the middle eigenvalue of
    their covariance is nearly all noise. With one coil the signal cannot be told apart, and the
    estimate errs high.
    """
    samples = samples[(samples != 0).any(1)].to(torch.complex128)  # a dead channel has no noise
    if not samples.numel():
        return 0.0
    count = samples.shape[1]
    variances = torch.linalg.eigvalsh(samples @ samples.mH / count)[-count:].clamp_min(0)
    # In very clean data the signal reaches past the middle; a low eigenvalue then caps it.
    return float(torch.minimum(variances.median(), 2 * variances[len(variances) // 8]).sqrt())


def outermost_samples(kspace: Tensor, mask: Tensor) -> Tensor:
    """The measured samples that lie farthest out, and so hold the least signal: `[coil, n]`."""
    count = int(mask.sum())
    count = min(_MOST_SAMPLES, max(count // 4, min(count, 8 * len(kspace))))
    return kspace[(slice(None), *_outermost(mask, count).to(kspace.device).T)]


def quietest_samples(kspace: Tensor, mask: Tensor) -> Tensor:
    """Samples `[coil, n]` of `kspace` `[coil, z, y, x]` that show how the coils' noise is related.

    Fine detail lies where the object has edges. So the ends of the outer lines are transformed,
    and the positions along them with the least energy are kept. A receiver's filter may have
    lowered the noise there, so these samples do not give its level.
    """
    if mask.diff(dim=-1).sum() > mask.diff(dim=-2).sum() and len(mask) == 1:
        kspace, mask = kspace.mT, mask.mT
    along = mask.flatten(0, 1).any(0)
    whole = (mask == along).all(-1)
    if int(along.sum()) < _SHORTEST_LINE or 2 * whole.sum() < mask.any(-1).sum():
        return outermost_samples(kspace, mask)
    count = min(_MOST_LINES, max(int(whole.sum()) // 3, min(int(whole.sum()), 8)))
    lines = kspace[(slice(None), *_outermost(whole, count).to(kspace.device).T)]
    length = len(along) // 4
    ends = [end for end in (slice(length), slice(-length, None)) if along[end].all()]
    if not ends:
        return outermost_samples(kspace, mask)
    cells = torch.fft.ifft(torch.cat([lines[..., end] for end in ends], 1), norm="ortho")
    cells = quiet = cells.to(torch.complex128)
    for _ in range(2):  # Whitened, so that one loud channel does not choose alone.
        values, vectors = torch.linalg.eigh(quiet.flatten(1) @ quiet.flatten(1).mH)
        whitening = (vectors * (values + 1e-9 * values[-1] + 1e-300).abs().rsqrt()).mH
        energies = power(torch.einsum("ab,blx->alx", whitening, cells)).sum((0, 1))
        quiet = cells[..., energies.argsort()[: round(_QUIET_SHARE * length)]]
    return quiet.flatten(1)


def _outermost(mask: Tensor, count: int) -> Tensor:
    """The indices `[count, axis]` of the true entries that are farthest from the centre."""
    positions = mask.nonzero()
    radius = sum(
        frequencies(size, mask.device)[positions[:, axis]] ** 2
        for axis, size in enumerate(mask.shape)
    )
    return positions[torch.as_tensor(radius).topk(count).indices]
