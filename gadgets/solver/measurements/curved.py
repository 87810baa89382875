"""Samples off the grid: spokes, spirals, or any other path through a plane of k-space.

Each sample is weighted by the share of a Cartesian sample that it stands for. The normal operator
then passes what was measured at about 1 and the rest at 0, as a mask does, so the schedule and the
networks serve unchanged.
"""

import math
from dataclasses import dataclass, field, fields

import torch
from torch import Tensor

from gadgets.lazy import cached_property
from gadgets.mri.algebra import inner, per_image
from gadgets.mri.curved.density import density_weights
from gadgets.mri.curved.encoding import CurvedEncoding
from gadgets.mri.curved.toeplitz import Toeplitz
from gadgets.mri.curved.transform import Nufft
from gadgets.mri.fourier import blur, resize_centred, to_kspace
from gadgets.solver.energy import Energy, Point
from gadgets.solver.fidelity import Effort, fidelity
from gadgets.solver.measurements import PHASE_BANDWIDTH, Rehearsal
from gadgets.solver.measurements.cartesian import CartesianMeasurement

_START_STEPS = 3
# A rehearsal has exact maps and an exact trajectory. Fitted on a real brain and a real spiral.
_EASE = 1.3


class CurvedSampling:
    """A `Sampling` at `points` `[point, 2]`, on the host and in cycles a pixel.

    Args:
        grid: the pixels to solve for, as (y, x).
        shape: those of them that are shown.
    """

    def __init__(self, points: Tensor, grid: tuple[int, int], shape: tuple[int, int]) -> None:
        self.points, self.grid, self.shape = points, grid, shape
        self.key = points.numpy().tobytes() + repr(shape).encode()
        self.weights = density_weights(points, grid)
        #: The noise in a typical weighted sample, over that in a sample.
        self.noise_gain = math.sqrt(float(self.weights.square().sum() / self.weights.sum()))
        #: As many samples with that noise would hold as much of it.
        self.count = round(float(self.weights.sum()) / self.noise_gain**2)
        self.acceleration = math.prod(grid) / float(self.weights.sum())
        self._convolutions: dict[torch.device, tuple[Toeplitz, float]] = {}

    def convolution(self, device: torch.device) -> tuple[Toeplitz, float]:
        """The normal operator of one coil, and its norm."""
        if device not in self._convolutions:
            convolution = Toeplitz(self.points, self.weights, self.grid, device)
            self._convolutions[device] = convolution, convolution.norm()
        return self._convolutions[device]

    def measurement(self, samples: Tensor, maps: Tensor) -> "CurvedMeasurement":
        return CurvedMeasurement(samples, self, maps)

    @property
    def folds(self) -> int:
        return 1

    @cached_property
    def turned_mask(self) -> Tensor:
        """Bool `[y, x]`: the cells that the readouts cross, once turned by half their mean gap."""
        radii = torch.linalg.vector_norm(self.points, dim=1)
        ring = radii.median() * 0.9871  # not a radius at which samples lie
        crossing = ((radii[1:] > ring) != (radii[:-1] > ring)) & (radii.diff().abs() < ring / 2)
        across, down = self.points[1:][crossing].T
        # Averages and opposed spokes cross the ring where another readout did.
        gaps = torch.atan2(down, across).sort().values.diff()
        angle = math.pi / (1 + int((gaps > 1e-4).sum()))
        cosine, sine = math.cos(angle), math.sin(angle)
        points = self.points @ torch.tensor([[cosine, sine], [-sine, cosine]])
        sides = torch.tensor(self.grid)
        rows, columns = (((points.flip(1) * sides).round().long() + sides // 2) % sides).T
        mask = torch.zeros(self.grid, dtype=torch.bool)
        mask[rows, columns] = True
        return mask


class CurvedMeasurement:
    """A `Measurement` of `values` `[batch, coil, point]`, in the units of a unitary transform."""

    transposed = False
    # Diffuse aliasing leaves no badly conditioned pixels, and each step costs four transforms.
    patience = 1

    def __init__(self, values: Tensor, sampling: CurvedSampling, maps: Tensor) -> None:
        self.values, self.sampling, self.maps = values, sampling, maps
        self.count = sampling.count
        # Off the grid, the adjoint is never the solution, however dense the samples are.
        self.missing = max(0.01, 1 - 1 / sampling.acceleration)
        self._transform = Nufft(sampling.points, sampling.grid)

    def encoding(self, maps: Tensor, real: bool = False) -> CurvedEncoding:
        convolution, norm = self.sampling.convolution(maps.device)
        return CurvedEncoding(maps, self._transform, self.sampling.weights, convolution, norm, real)

    def samples(self, scale: Tensor) -> Tensor:
        roots = self.sampling.weights.sqrt().to(self.values.device)
        return self.values[:, :, None] * per_image(1 / scale) * roots

    def start(self, energy: Energy, zero_filled: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        origin = energy.at(torch.zeros_like(zero_filled))
        origin.gradient = -zero_filled
        effort = Effort(torch.full_like(noise, _START_STEPS), _START_STEPS, 0 * noise)
        start = fidelity(origin, torch.full_like(noise, 1e-3), effort)
        # Blurring the coil images, not their combination, undoes any phase in the maps too.
        smooth = torch.zeros_like(start)
        for maps in self.maps.unbind(2):
            smooth += maps.conj() * blur((maps * start).sum(1, keepdim=True), PHASE_BANDWIDTH)
        return start, smooth

    def for_iterations(self, energy: Energy, start: Tensor) -> Energy:
        given = {item.name: getattr(energy, item.name) for item in fields(Energy)}
        return _Expanded(**given, start=start)

    def coil_images(self, images: Tensor, share: float) -> Tensor:
        modelled = (self.maps * images[:, :, None]).sum(1)
        if not share:
            return modelled
        weights = share * self.sampling.weights.to(images.device)
        residual = (self.values - self._transform.forward(modelled)) * weights
        return modelled.add_(self._transform.adjoint(residual))

    def rehearsal(self, images: Tensor, noise: Tensor, whole: bool, seed: int = 0) -> Rehearsal:
        """The turned readouts are rounded to the grid, where a step costs a quarter."""
        sampling, random = self.sampling, torch.Generator().manual_seed(seed)
        coil_images = self.coil_images(images, 0)
        draw = torch.randn(coil_images.shape[1:], dtype=coil_images.dtype, generator=random)
        coil_images += per_image(noise) * draw.to(images.device)
        kspace = to_kspace(coil_images) * sampling.turned_mask.to(images.device)
        measurement = CartesianMeasurement(kspace, sampling.turned_mask, self.maps)
        measurement.patience = self.patience
        # Through the maps, or the summed noise of many coils would make the air count as object.
        combined = (self.maps.conj() * coil_images[:, None]).sum(2)
        shown = resize_centred(resize_centred(combined, sampling.shape), sampling.grid)
        return Rehearsal(measurement, self.coil_images(shown, 0), _EASE)


@dataclass(frozen=True)
class _Expanded(Energy):
    """The same energy, with its data term as a quadratic around the image `start`.

    One convolution then gives both value and gradient. Around zero, the value would be a small
    difference of large terms; around a near solution, float32 keeps the digits that the check
    needs.
    """

    start: Tensor = field(kw_only=True)

    @cached_property
    def anchor(self) -> Point:
        return Point(self, self.start)

    def at(self, image: Tensor, coefficients: Tensor | None = None) -> Point:
        point = _ExpandedPoint(self, image)
        if coefficients is not None:
            point.coefficients = coefficients
        return point


class _ExpandedPoint(Point):
    energy: _Expanded

    @cached_property
    def gradient(self) -> Tensor:
        anchor = self.energy.anchor
        return anchor.gradient + self.energy.encoding.normal(self.image - anchor.image)

    @cached_property
    def misfit(self) -> Tensor:
        anchor = self.energy.anchor
        change = inner(self.image - anchor.image, self.gradient + anchor.gradient)
        return (anchor.misfit + change).clamp_min(0)

    def where(self, keep: Tensor, other: Point) -> Point:
        point = self.energy.at(torch.where(per_image(keep), self.image, other.image))
        point.gradient = torch.where(per_image(keep), self.gradient, other.gradient)
        point.value = torch.where(keep, self.value, other.value)
        return point
