"""Brings scans into the one form that the solver and the networks know, and back."""

import math

import torch
from torch import Tensor

from gadgets.mri.algebra import per_image, power
from gadgets.mri.encoding import CartesianEncoding
from gadgets.mri.fourier import gaussian_window, to_image
from gadgets.mri.wavelets import Wavelet
from gadgets.solver.energy import Energy
from gadgets.solver.settings import Settings

# Cycles a pixel: about what 24 calibration lines of 240 resolve.
_PHASE_BANDWIDTH = 0.025
# Keeps λ above zero on noise-free data.
_LEAST_NOISE = 1e-4
_CLEAN = [0.012, 1.0, 0.01]
_MOST_EXTRA_STEPS = 20


def intensity_scale(images: Tensor) -> Tensor:
    """The 99th percentile of each magnitude image of a batch, which a few hot pixels leave be."""
    magnitudes = images.abs().flatten(1)  # not squared, which data near 1e±20 would not survive
    brightest = magnitudes.topk(max(1, magnitudes.shape[1] // 100), sorted=False).values
    # A nearly empty image has its percentile in the air.
    scale = torch.maximum(brightest.amin(1), brightest.amax(1) / 4)
    return torch.where(scale > 0, scale, 1.0)


class Problem:
    """Images that share a mask: scaled to about 1, aliased along x, and rid of smooth phase.

    Args:
        kspace: complex64 `[batch, coil, y, x]`, centred, zero where unmeasured.
        mask: bool `[y, x]`. Keep it on the host, where reading it makes no GPU wait.
        maps: complex64 `[batch, set, coil, y, x]`, with a spectral norm of at most 1 a pixel.
        noise: complex RMS of the noise in one sample, `[batch]`, in the data's units.
        scale: the intensity that becomes 1, `[batch]`; see `intensity_scale`.
    """

    def __init__(
        self,
        kspace: Tensor,
        mask: Tensor,
        maps: Tensor,
        noise: Tensor,
        settings: Settings,
        scale: Tensor,
    ) -> None:
        # The FFT is fastest along the last axis, and the networks learn one direction of aliasing.
        self.transposed = bool(mask.diff(dim=0).sum() > mask.diff(dim=1).sum())
        kspace, mask, maps = self.turn(kspace), self.turn(mask), self.turn(maps)
        self.missing = 1 - int(mask.sum()) / mask.numel()
        pattern = mask[:1] if bool((mask == mask[:1]).all()) else mask
        pattern = pattern[None].to(kspace.device, non_blocking=True)

        encoding = CartesianEncoding(maps, pattern, settings.real_valued)
        self.scale = scale
        kspace = kspace.contiguous() * per_image(1 / scale)
        samples = encoding.samples(kspace)
        zero_filled = encoding.adjoint(samples)
        self.phase = torch.ones_like(zero_filled)
        if not settings.real_valued:
            # Blurring the coil images, not their combination, undoes any phase in the maps too.
            coil_images = to_image(kspace * gaussian_window(kspace, _PHASE_BANDWIDTH))
            smooth = (encoding.conjugate_maps * coil_images[:, None]).sum(2)
            self.phase = torch.polar(self.phase.real, smooth.angle())
            encoding = CartesianEncoding(maps * self.phase[:, :, None], pattern)

        self.noise = noise / self.scale
        #: The cleaner the data, the more conjugate-gradient steps pay. One coil needs none.
        self.extra_steps = [
            int(min(_MOST_EXTRA_STEPS, (_CLEAN[0] / max(level, _LEAST_NOISE)) ** _CLEAN[1])) * (maps.shape[2] > 1)
            for level in self.noise.tolist()
        ]
        #: A squared gradient this far below the noise is not worth another of those steps.
        self.precision = (_CLEAN[2] * self.noise.clamp_min(_LEAST_NOISE)) ** 2 * int(mask.sum())
        #: Where some coil sees the image, `[batch, set, y, x]`. Elsewhere no data bind it.
        self.support = power(encoding.maps).sum(2) > 0
        # The prox's threshold follows the noise, and vanishes as k-space fills up.
        weight = self.noise.clamp_min(_LEAST_NOISE) ** (2 - settings.exponent)
        self.energy = Energy(
            encoding,
            samples,
            Wavelet((mask.shape[0], mask.shape[1]), kspace.device, settings.wavelet),
            weight * settings.sparsity * math.sqrt(self.missing),
            settings.exponent,
        )
        self.start = self.energy.at(zero_filled * self.phase.conj())

    def turn(self, array: Tensor) -> Tensor:
        """Between the caller's last two axes and the solver's, either way."""
        return array.mT if self.transposed else array

    def restore(self, image: Tensor) -> Tensor:
        """A solver's image `[batch, set, y, x]` in the caller's axes, phase and units."""
        return self.turn(image * self.phase * per_image(self.scale))
