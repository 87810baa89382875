"""The Rician model: the data are those of a noisy magnitude image z, and we want the clean x.

    Ψ(z, x) = Φ(z) + κ (½ ‖|z| − m(x)‖² + μ Σ|Wx|^p)

m(x) is the mean of a Rician variable. Iterations alternate between the two subproblems, z with x
fixed and x with z fixed. Both are checked against this one Ψ, so Ψ never rises.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from gadgets.mri.algebra import inner, per_image, power
from gadgets.mri.encoding import Encoding
from gadgets.solver.architectures import RicianNetwork
from gadgets.solver.certificate import Certificate
from gadgets.solver.check import SUFFICIENT_DECREASE, squared_distance
from gadgets.solver.energy import Point
from gadgets.solver.loop import Observer, Run
from gadgets.solver.network import Denoiser, from_view, to_view
from gadgets.solver.prior import proximal_point
from gadgets.solver.problem import Problem
from gadgets.solver.settings import Settings

# κ. Small, so that z follows the data and x only nudges it.
_COUPLING = 0.03
# μ, as a multiple of noise^(2 − p). Fully sampled, it must outweigh the misfit that denoising
# leaves. Undersampled, detail returns late in the schedule, and a large μ would reject it.
_FULL_SPARSITY, _LEAST_SPARSITY = 2.0, 0.1
_CLEAN_STEP = 0.01
# The share of the noise's scatter that a reconstruction from very few samples still holds.
_LEAST_SHARE = 0.5
_RAYLEIGH_MEAN = math.sqrt(math.pi / 2)
_RAYLEIGH_SPREAD = math.sqrt(2 - math.pi / 2)


def rician_mean(signal: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of |signal + noise| and its derivative; `sigma` is the noise in each part."""
    ratio = signal / sigma
    argument = ratio.square() / 4
    first, second = torch.special.i0e(argument), torch.special.i1e(argument)
    mean = sigma * _RAYLEIGH_MEAN * (first + 2 * argument * (first + second))
    return mean, _RAYLEIGH_MEAN * ratio / 2 * (first + second)


def estimate_sigma(images: Tensor, spread: Tensor) -> Tensor:
    """σ of images `[batch, set, y, x]` from their air, whose mean is σ√(π/2), as `[batch]`.

    `spread` is the noise as measured in k-space. It bounds σ where an image has no air.
    """
    magnitude = _magnitude(images + 0j)
    means = avg_pool2d(magnitude, 9, stride=3, padding=4, count_include_pad=False).flatten(1)
    means = means.where(means > 0, torch.nan)
    level = means.nanquantile(0.05, dim=1, keepdim=True)
    for _ in range(4):  # climb from the dark tail to the middle of the air's peak
        level = means.where(means < 1.2 * level, torch.nan).nanmedian(1, keepdim=True).values
    return torch.fmin(level[:, 0] / _RAYLEIGH_MEAN, spread / _RAYLEIGH_SPREAD)


class _Coupled:
    """An encoding with the image itself, times √κ, as further samples."""

    def __init__(self, encoding: Encoding, samples: torch.Size, image: torch.Size) -> None:
        self._encoding, self._shapes = encoding, (samples, image)
        self.gain = math.sqrt(_COUPLING)
        self.lipschitz = encoding.lipschitz + _COUPLING

    def joined(self, samples: Tensor, image: Tensor) -> Tensor:
        """Both as the samples of this encoding. Off the grid, they have no axis in common."""
        return torch.cat([samples.flatten(1), self.gain * image.flatten(1)], dim=1)[:, None, None]

    def forward(self, image: Tensor) -> Tensor:
        return self.joined(self._encoding.forward(image), image)

    def adjoint(self, samples: Tensor) -> Tensor:
        parts = samples.flatten(1).split([shape[1:].numel() for shape in self._shapes], dim=1)
        measured, coupled = map(Tensor.reshape, parts, self._shapes)
        return self._encoding.adjoint(measured) + self.gain * coupled

    def normal(self, image: Tensor) -> Tensor:
        return self._encoding.normal(image) + self.gain**2 * image


def _magnitude(image: Tensor) -> Tensor:
    return power(image).sum(1, keepdim=True).sqrt()


def _direction(image: Tensor) -> Tensor:
    """`image` with magnitude 1, also where it is zero."""
    magnitude = _magnitude(image)
    return torch.where(magnitude > 0, image / magnitude, image.shape[1] ** -0.5)


class RicianRun(Run):
    """The usual loop on z, with a checked step on x after each of its iterations.

    `sigma` is the noise in each of z's two parts on the problem's scale, `[batch]`.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        denoiser: Denoiser | None,
        learned: bool,
        observer: Observer | None,
        network: RicianNetwork,
        sigma: Tensor,
    ) -> None:
        super().__init__(problem, settings, denoiser, learned, observer)
        self._network = network
        self._clean_verdicts: list[Tensor] = []
        shapes = problem.energy.samples.shape, self.point.image.shape
        self._encoding = _Coupled(problem.energy.encoding, *shapes)
        self._clean = _magnitude(self.point.image)
        self.sigma = sigma.clamp_min(1e-4)
        # The share of the noise that z still holds when the schedule ends.
        self._last_share = 1 - (1 - _LEAST_SHARE) * math.sqrt(problem.missing)
        multiple = _LEAST_SPARSITY + (_FULL_SPARSITY - _LEAST_SPARSITY) * (1 - problem.missing) ** 6
        weight = multiple * (self._last_share * self.sigma) ** (2 - settings.exponent)
        self._clean_energy = replace(problem.energy, weight=weight)
        self.point = self._coupled(self.point.image)
        self._energies = [self.point.value]

    def result(self) -> Tensor:
        """x, with the phase of z."""
        return self._clean * _direction(self.point.image)

    def measured_misfit(self) -> Tensor:
        return self.problem.energy.at(self.point.image).misfit

    def certificates(self) -> list[Certificate]:
        warning = (
            "the check rejected most of the Rician denoiser's steps, so noise remains; check sigma"
        )
        shares = torch.stack(self._clean_verdicts).float().mean(0).tolist()
        return [
            replace(certificate, warnings=(warning,)) if share < 0.5 else certificate
            for certificate, share in zip(super().certificates(), shares, strict=True)
        ]

    def _coupled(self, noisy: Tensor) -> Point:
        """z as a point of Ψ. Lending m(x) the phase of z bounds Ψ from above, tightly at z."""
        target = rician_mean(self._clean, per_image(self.sigma))[0] * _direction(noisy)
        samples = self._encoding.joined(self.problem.energy.samples, target)
        constant = _COUPLING * self._clean_energy.at(self._clean + 0j).sparsity
        energy = replace(
            self.problem.energy, encoding=self._encoding, samples=samples, constant=constant
        )
        return energy.at(noisy)

    def _advance(self, point: Point, accepted: Tensor, settled: Tensor) -> None:
        magnitude, previous = _magnitude(point.image), self._clean
        progress = min(1, (len(self._verdicts) + 1) / self.settings.iterations)
        share = self._last_share * (2 - progress)
        candidate = self._clean_prior(self._denoise(magnitude, share), magnitude)
        margin = SUFFICIENT_DECREASE * squared_distance(candidate + 0j, previous + 0j)
        before = self._clean_value(previous, magnitude)
        verdict = self._clean_value(candidate, magnitude) <= before - margin
        if self.settings.variant != "full":
            verdict = candidate.flatten(1).isfinite().all(1)
        safe = self._clean_prior(previous, magnitude)
        safe = safe.where(per_image(self._clean_value(safe, magnitude) <= before), previous)
        self._clean = previous.where(
            per_image(self._stopped), candidate.where(per_image(verdict), safe)
        )
        self._clean_verdicts.append(verdict)
        accepted = accepted if self.problem.missing else verdict
        super()._advance(self._coupled(point.image), accepted, settled & verdict)

    def _denoise(self, magnitude: Tensor, share: float) -> Tensor:
        """The fidelity and network modules of the x subproblem: the two learned stages."""
        total = torch.zeros_like(magnitude)
        for view in range(self.settings.views):
            shown = to_view(magnitude[:, 0], view)
            total[:, 0] += from_view(self._network.stages(shown, self.sigma, share)[1], view)
        return total / self.settings.views

    def _clean_value(self, clean: Tensor, magnitude: Tensor) -> Tensor:
        error = rician_mean(clean, per_image(self.sigma))[0] - magnitude + 0j
        return inner(error, error) / 2 + self._clean_energy.at(clean + 0j).sparsity

    def _clean_prior(self, clean: Tensor, magnitude: Tensor) -> Tensor:
        """A short step: a long one would put the noise back, and then smooth it crudely."""
        mean, slope = rician_mean(clean, per_image(self.sigma))
        stepped = clean - _CLEAN_STEP * slope * (mean - magnitude)
        return proximal_point(self._clean_energy, stepped + 0j, _CLEAN_STEP).image.real.clamp_min(0)
