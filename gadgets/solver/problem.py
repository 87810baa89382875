"""Brings scans into the one form that the solver and the networks know, and back."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from gadgets.lazy import cached_property
from gadgets.mri.algebra import per_image, power
from gadgets.mri.wavelets import Wavelet
from gadgets.solver.energy import Energy, Point
from gadgets.solver.fidelity import Effort, fidelity
from gadgets.solver.measurements import Measurement
from gadgets.solver.settings import Settings, Stage

# Keeps λ above zero on noise-free data.
_LEAST_NOISE = 1e-4
# Data earn one more conjugate-gradient step for each time that their noise fits into this.
_CLEAN_NOISE = 0.012
_MOST_EXTRA_STEPS = 20
# A gradient of this share of the noise is not worth another step.
_PRECISION = 0.01
# The share of the denoiser's level that a solve may leave unsolved.
_TOLERATED = 0.3
#: The unmeasured share of k-space from which a scan is hard.
HARD = 0.75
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
    """A measurement as the solver takes it: scaled to about 1, and rid of smooth phase.

    Args:
        noise: complex RMS of the noise in one sample, `[batch]`, in the data's units.
        scale: the intensity that becomes 1, `[batch]`; see `intensity_scale`.
    """

    def __init__(
        self, measurement: Measurement, noise: Tensor, settings: Settings, scale: Tensor
    ) -> None:
        self.measurement, self.missing = measurement, measurement.missing
        self.scale, self.measured_noise = scale, noise / scale
        self.noise = settings.noise_factor * self.measured_noise
        maps = measurement.maps
        self._coils = maps.shape[2]
        #: Where some coil sees the image, `[batch, set, y, x]`. Elsewhere no data bind it.
        self.support = power(maps).sum(2) > 0
        self._pixels = self.support.flatten(1).sum(1)

        self.energy = self._energy(settings)
        zero_filled = self.energy.zero_filled
        #: `[batch, set, y, x]` in the caller's axes and units.
        self.zero_filled = self.turn(zero_filled * per_image(scale))
        start, smooth = measurement.start(self.energy, zero_filled, self.noise)
        self.phase = torch.ones_like(start)
        if not settings.real_valued:
            self.phase = torch.polar(self.phase.real, smooth.angle())
            encoding = measurement.encoding(maps * self.phase[:, :, None])
            self.energy = replace(self.energy, encoding=encoding)
        self.energy = measurement.for_iterations(self.energy, start * self.phase.conj())
        self.start = self.energy.at(self._dimmed(start) * self.phase.conj())

    def _energy(self, settings: Settings) -> Energy:
        maps = self.measurement.maps
        # The prox's threshold follows the noise, and vanishes as k-space fills up.
        weight = self.noise.clamp_min(_LEAST_NOISE) ** (2 - settings.exponent)
        return Energy(
            self.measurement.encoding(maps, settings.real_valued),
            self.measurement.samples(self.scale),
            Wavelet((maps.shape[-2], maps.shape[-1]), maps.device, settings.wavelet),
            weight * settings.sparsity * math.sqrt(self.missing),
            settings.exponent,
        )

    def _dimmed(self, start: Tensor) -> Tensor:
        """A start fits the noise too, or with one coil all the data, and no path to a better image
        leads downhill from so close a fit. The first fidelity step undoes the dimming."""
        if not self.missing:
            return start
        least = _ONE_COIL_DIMMING * (self._coils == 1)
        return start * per_image(1 - (_DIMMING * self.noise).clamp(least, _DIMMEST))

    @cached_property
    def extra_effort(self) -> Effort:
        """Conjugate-gradient steps beyond the set number: the cleaner the data, the more pay."""
        noise = self.noise.clamp_min(_LEAST_NOISE)
        steps = (_CLEAN_NOISE / noise).clamp_max(_MOST_EXTRA_STEPS).int() * (self._coils > 1)
        return Effort(steps, int(steps.max()), (_PRECISION * noise) ** 2 * self.measurement.count)

    @property
    def is_hard(self) -> bool:
        """Whether the coils have so much to unfold that more iterations pay."""
        return self._coils > 1 and self.measurement.patience > 1 and self.missing > HARD

    def effort(self, stage: Stage, steps: int) -> Effort:
        """For the solve before the network: about `steps`, more on a hard scan, fewer if easy.

        A gradient g leaves an error of at most g/ρ, which need only be small beside the error
        that the denoiser expects anyway.
        """
        if self._coils == 1:  # There is nothing to unfold, and the first steps solve it.
            return self.extra_effort.plus(steps)
        effort = self.extra_effort.plus(self.measurement.patience * steps)
        tolerated = (_TOLERATED * stage.stiffness * stage.level) ** 2 * self._pixels
        return replace(effort, precision=torch.maximum(effort.precision, tolerated))

    def pulled(self, point: Point, stage: Stage, steps: int) -> Tensor:
        """The fidelity module's image, which the network then gets."""
        return fidelity(point, stage.stiffness, self.effort(stage, steps))

    def turn(self, array: Tensor) -> Tensor:
        """Between the caller's last two axes and the solver's, either way."""
        return array.mT if self.measurement.transposed else array

    def restore(self, image: Tensor) -> Tensor:
        """A solver's image `[batch, set, y, x]` in the caller's axes, phase and units."""
        return self.turn(image * self.phase * per_image(self.scale))
