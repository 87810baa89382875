"""The centre of k-space on a Cartesian grid, for ESPIRiT, from samples that lie off the grid.

Few spokes or interleaves undersample the centre too, so gridding it would calibrate on aliasing.
Instead a small image and smooth coil profiles are fitted to it together, by regularised
Gauss-Newton steps (nonlinear inversion; Uecker et al., MRM 2008), and they fill the gaps.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from gadgets.errors import InputError
from gadgets.mri.curved.density import density_weights
from gadgets.mri.curved.toeplitz import Toeplitz
from gadgets.mri.curved.transform import Nufft
from gadgets.mri.fourier import frequencies, resize_centred, to_kspace

#: The small image's side, and how far out its k-space is used, in cycles a pixel of it.
_SIDE, _RADIUS = 48, 0.47
_FEWEST_SAMPLES = 32
_NEWTON_STEPS, _INNER_STEPS, _FINAL_STEPS = 12, 20, 5
# The penalty falls by this factor in each step, for data of this norm.
_RELAXATION, _NORM = 3.0, 100.0
# Profiles are Fourier series over 1.5 fields of view, since they do not repeat at the edge.
_MODES, _PERIOD = 12, 1.5
# Their coefficients fall as (1 + (cycles a field of view / corner)²) ^ -order.
_CORNER, _ORDER = 8.6, 16


class Centre:
    """For samples at `points` `[point, 2]` (cycles a pixel) of an image on `grid`."""

    def __init__(self, points: Tensor, grid: tuple[int, int], device: torch.device) -> None:
        self._side = min(_SIDE, *grid)
        scaled = points * torch.tensor(grid[::-1]) / self._side
        self._inside = torch.linalg.vector_norm(scaled, dim=1) < _RADIUS
        self._points = scaled[self._inside]
        if len(self._points) < _FEWEST_SAMPLES:
            raise InputError(
                f"too little calibration data: {len(self._points)} samples lie near the centre of "
                "k-space; check the trajectory, which must be centred on 0"
            )
        small = (self._side, self._side)
        self._weights = density_weights(self._points, small).to(device)
        self._convolution = Toeplitz(self._points, self._weights, small, device)
        modes = torch.arange(-_MODES, _MODES + 1, device=device) / _PERIOD
        places = frequencies(self._side, device)
        self._waves = torch.exp(2j * math.pi * places[:, None] * modes) / self._side
        self._decay = (1 + (modes[:, None] ** 2 + modes**2) / _CORNER**2) ** -_ORDER

    def block(self, samples: Tensor, size: int) -> Tensor:
        """k-space `[coil, y, x]` of at most `size` a side, from `samples` `[coil, point]`."""
        near = samples[:, self._inside.to(samples.device)]
        size = min(size, 2 * self._side // 3)  # The block's corners must lie among the samples.
        if not near.any():
            return near.new_zeros(len(near), size, size)
        near = near / near.abs().max()
        near = near * (_NORM / torch.linalg.vector_norm(near * self._weights.sqrt()))
        gridded = Nufft(self._points, self._convolution.grid).adjoint(near * self._weights)
        images = self._invert(gridded)
        # Where there are samples, they overrule the model, whose profiles are too smooth.
        left = gridded - self._convolution(images)
        images = images + _solve(self._convolution, 0.01, left, _FINAL_STEPS)
        return resize_centred(to_kspace(images), (size, size))

    def _invert(self, gridded: Tensor) -> Tensor:
        """The coil images `[coil, y, x]`, as one image times smooth profiles."""
        unknowns = gridded.new_zeros(self._side**2 + len(gridded) * self._decay.numel())
        unknowns[: self._side**2] = 1
        for step in range(_NEWTON_STEPS):
            unknowns = unknowns + self._newton_step(unknowns, gridded, _RELAXATION**-step)
        image, profiles = self._unpack(unknowns)
        return image * profiles

    def _newton_step(self, unknowns: Tensor, gridded: Tensor, penalty: float) -> Tensor:
        image, profiles = self._unpack(unknowns)
        conjugates = image.conj_physical(), profiles.conj_physical()

        def adjoint(coil_images: Tensor) -> Tensor:
            modes = self._waves.mH @ (conjugates[0] * coil_images) @ self._waves.conj()
            combined = (conjugates[1] * coil_images).sum(0)
            return torch.cat([combined.flatten(), (modes * self._decay).flatten()])

        def normal(change: Tensor) -> Tensor:
            of_image, of_profiles = self._unpack(change)
            return adjoint(self._convolution(of_image * profiles + image * of_profiles))

        slope = adjoint(gridded - self._convolution(image * profiles)) - penalty * unknowns
        return _solve(normal, penalty, slope, _INNER_STEPS)

    def _unpack(self, unknowns: Tensor) -> tuple[Tensor, Tensor]:
        image, modes = unknowns.tensor_split([self._side**2])
        modes = modes.view(-1, *self._decay.shape) * self._decay
        return image.view(self._side, self._side), self._waves @ modes @ self._waves.T


def _solve(normal: Callable[[Tensor], Tensor], penalty: float, right: Tensor, steps: int) -> Tensor:
    """x in (normal + penalty) x = right, by conjugate gradients.

    The number of steps is fixed, so that rounding cannot change where they stop.
    """

    def dot(first: Tensor, second: Tensor) -> Tensor:
        return torch.vdot(first.flatten(), second.flatten()).real + 1e-20

    solution, direction, size = torch.zeros_like(right), right, dot(right, right)
    for _ in range(steps):
        product = normal(direction) + penalty * direction
        length = size / dot(direction, product)
        solution, right = solution + length * direction, right - length * product
        size, previous = dot(right, right), size
        direction = right + size / previous * direction
    return solution
