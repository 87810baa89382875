"""Sends the fidelity module's corrections to where the series moves.

Where coils cannot tell aliased pixels apart, plain least squares shares a correction among them,
and most of it lands on tissue that stands still. Weighing each pixel and temporal frequency by the
power that the iterate has there (as k-t SENSE does with training data) puts it where it belongs.
This changes the path of the iteration, not the energy or its check.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from gadgets.mri.algebra import power
from gadgets.mri.encoding import Encoding
from gadgets.solver.energy import Point
from gadgets.solver.fidelity import Effort, fidelity

# Powers at one frequency, for images near 1: what is granted to still tissue and to the mean, what
# gets the weight 1, and where the weight levels off.
_STILL, _MEAN, _TYPICAL, _SATURATED = 1e-4, 1e-3, 3e-3, 0.1
# What the mean gains if all of k-space is unknown.
_UNKNOWN_MEAN = 0.15


def smoothed(values: Tensor, axes: tuple[int, ...]) -> Tensor:
    """`values` under the circular kernel (1, 2, 1) / 4, along each of `axes` in turn."""
    for axis in axes:
        values = (values.roll(1, axis) + values.roll(-1, axis)).add_(values, alpha=2)
    return values / 4 ** len(axes)


class MotionMetric:
    """The likely size of the error in `image` `[1, frame × set, y, x]`, by place and frequency.

    `unknown` is the share of k-space that no frame measured, which leaves the mean in doubt too.
    """

    def __init__(self, image: Tensor, frames: int, unknown: float) -> None:
        steps = torch.arange(frames, device=image.device)
        angles = (steps[:, None] * steps % frames) * (-2 * math.pi / frames)
        # At these sizes a matrix product beats an FFT across the slowest axis.
        self._transform = torch.polar(torch.full_like(angles, frames**-0.5), angles)
        self._inverse = self._transform.conj_physical()
        powers = power(self._transform @ image.reshape(frames, -1))
        powers[0] = 0
        powers = smoothed(powers.view(frames, -1, *image.shape[2:]), (0, 2, 3, 2, 3)).flatten(1)
        powers[0] += _MEAN + _UNKNOWN_MEAN * unknown**2
        self._sizes = ((powers + _STILL) / (_TYPICAL + _TYPICAL / _SATURATED * powers)).sqrt()

    def weigh(self, image: Tensor, exponent: int = 1) -> Tensor:
        """`image` times the sizes to the power of `exponent`."""
        spectrum = self._transform @ image.reshape(len(self._sizes), -1)
        spectrum *= self._sizes if exponent == 1 else self._sizes**exponent
        return (self._inverse @ spectrum).view(image.shape)

    def fidelity(self, anchor: Point, stiffness: Tensor, effort: Effort) -> Tensor:
        """The fidelity module, with the distance from `anchor` measured in units of the sizes."""
        weighed = replace(anchor.energy, encoding=_Weighed(anchor.energy.encoding, self))
        origin = weighed.at(torch.zeros_like(anchor.image))
        origin.gradient = self.weigh(anchor.gradient)
        return anchor.image + self.weigh(fidelity(origin, stiffness, effort))


class _Weighed:
    """An encoding of images that are given in units of a metric's sizes."""

    def __init__(self, encoding: Encoding, metric: MotionMetric) -> None:
        self._encoding, self._weigh = encoding, metric.weigh
        self.lipschitz = encoding.lipschitz * _SATURATED / _TYPICAL

    def forward(self, image: Tensor) -> Tensor:
        return self._encoding.forward(self._weigh(image))

    def adjoint(self, samples: Tensor) -> Tensor:
        return self._weigh(self._encoding.adjoint(samples))

    def normal(self, image: Tensor) -> Tensor:
        return self._weigh(self._encoding.normal(self._weigh(image)))
