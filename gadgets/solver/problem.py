"""Brings scans into the one form that the solver and the networks know, and back."""

import math
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from gadgets.mri.algebra import per_image, power
from gadgets.mri.encoding import CartesianEncoding
from gadgets.mri.fourier import gaussian_window, resize_centred, to_image, to_kspace
from gadgets.mri.wavelets import Wavelet
from gadgets.solver.energy import Energy
from gadgets.solver.fidelity import Effort
from gadgets.solver.settings import Settings
from gadgets.solver.unfolding import unfold

# Cycles a pixel: about what 24 calibration lines of 240 resolve.
_PHASE_BANDWIDTH = 0.025
# Keeps λ above zero on noise-free data.
_LEAST_NOISE = 1e-4
# Data earn one more conjugate-gradient step for each time that their noise fits into this.
_CLEAN_NOISE = 0.012
_MOST_EXTRA_STEPS = 20
# A gradient of this share of the noise is not worth another step.
_PRECISION = 0.01
# Samples an axis that the smooth phase needs at the centre of k-space.
_CENTRE = 5
# The start is dimmed by this multiple of the noise within these bounds.
_DIMMING = 3.0
_ONE_COIL_DIMMING, _DIMMEST = 0.2, 0.3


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

        self.scale, self.measured_noise = scale, noise / scale
        self.noise = settings.noise_factor * self.measured_noise
        self._measured, self._coils = int(mask.sum()), maps.shape[2]

        kspace = kspace.contiguous() * per_image(1 / scale)
        encoding = CartesianEncoding(maps, pattern, settings.real_valued)
        # The prox's threshold follows the noise, and vanishes as k-space fills up.
        weight = self.noise.clamp_min(_LEAST_NOISE) ** (2 - settings.exponent)
        energy = Energy(
            encoding,
            encoding.samples(kspace),
            Wavelet((mask.shape[0], mask.shape[1]), kspace.device, settings.wavelet),
            weight * settings.sparsity * math.sqrt(self.missing),
            settings.exponent,
        )
        start = encoding.adjoint(energy.samples)
        #: Zero filling, `[batch, set, y, x]` in the caller's axes and units.
        self.zero_filled = self.turn(start * per_image(scale))
        if self._coils > 1 and not resize_centred(mask, (_CENTRE, _CENTRE)).all():
            start = unfold(energy, start, self.noise)
            kspace = to_kspace((encoding.maps * start[:, :, None]).sum(1))
        if self.missing:
            # Either start fits the noise too, or with one coil all the data, and no path to a
            # better image leads downhill from so close a fit. The first fidelity step undoes this.
            dimming = (_DIMMING * self.noise).clamp(
                _ONE_COIL_DIMMING * (self._coils == 1), _DIMMEST
            )
            start = start * per_image(1 - dimming)

        self.phase = torch.ones_like(start)
        if not settings.real_valued:
            # Blurring the coil images, not their combination, undoes any phase in the maps too.
            coil_images = to_image(kspace * gaussian_window(kspace, _PHASE_BANDWIDTH))
            smooth = (encoding.conjugate_maps * coil_images[:, None]).sum(2)
            self.phase = torch.polar(self.phase.real, smooth.angle())
            encoding = CartesianEncoding(encoding.maps * self.phase[:, :, None], pattern)
        #: Where some coil sees the image, `[batch, set, y, x]`. Elsewhere no data bind it.
        self.support = power(encoding.maps).sum(2) > 0
        self.energy = replace(energy, encoding=encoding)
        self.start = self.energy.at(start * self.phase.conj())

    @cached_property
    def extra_effort(self) -> Effort:
        """Conjugate-gradient steps beyond the set number: the cleaner the data, the more pay."""
        noise = self.noise.clamp_min(_LEAST_NOISE)
        steps = (_CLEAN_NOISE / noise).clamp_max(_MOST_EXTRA_STEPS).int() * (self._coils > 1)
        return Effort(steps, int(steps.max()), (_PRECISION * noise) ** 2 * self._measured)

    def turn(self, array: Tensor) -> Tensor:
        """Between the caller's last two axes and the solver's, either way."""
        return array.mT if self.transposed else array

    def restore(self, image: Tensor) -> Tensor:
        """A solver's image `[batch, set, y, x]` in the caller's axes, phase and units."""
        return self.turn(image * self.phase * per_image(self.scale))
