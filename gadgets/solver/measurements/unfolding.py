"""A first image for scans whose k-space centre is undersampled too (calibrated elsewhere).

Their zero filling aliases even the coarsest features, which no denoiser can tell from anatomy.
"""

from dataclasses import replace

import torch
from torch import Tensor

from gadgets.mri.encoding import Encoding
from gadgets.solver.energy import Energy
from gadgets.solver.fidelity import Effort, fidelity

_STEPS = 40
# Cycles a pixel beyond which the spectrum of an MR image falls as 1/f.
_CORNER = 0.02


class _Coloured:
    """An encoding of white images, which a filter first gives the spectrum of an MR image."""

    def __init__(self, encoding: Encoding, like: Tensor) -> None:
        down, across = (torch.fft.fftfreq(size, device=like.device) for size in like.shape[-2:])
        self.spectrum = (1 + (down[:, None] ** 2 + across**2) / _CORNER**2).rsqrt()
        self.lipschitz = encoding.lipschitz
        self._encoding = encoding

    def colour(self, image: Tensor) -> Tensor:
        return torch.fft.ifft2(torch.fft.fft2(image) * self.spectrum)

    def forward(self, image: Tensor) -> Tensor:
        return self._encoding.forward(self.colour(image))

    def adjoint(self, samples: Tensor) -> Tensor:
        return self.colour(self._encoding.adjoint(samples))

    def normal(self, image: Tensor) -> Tensor:
        return self.adjoint(self.forward(image))


def unfold(energy: Energy, zero_filled: Tensor, noise: Tensor) -> Tensor:
    """The Wiener estimate `[batch, set, y, x]` of an image near 1; `noise` is `[batch]`.

    Plain Tikhonov SENSE would shrink the strong low frequencies as much as the weak high ones.
    """
    encoding = _Coloured(energy.encoding, zero_filled)
    origin = replace(energy, encoding=encoding).at(torch.zeros_like(zero_filled))
    effort = Effort(torch.full_like(noise, _STEPS), _STEPS, torch.zeros_like(noise))
    return encoding.colour(fidelity(origin, noise**2 * encoding.spectrum.square().mean(), effort))
