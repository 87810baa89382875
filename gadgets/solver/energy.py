"""The energy Φ(x) = ½‖Ex − y‖² + λ Σ|Wx|^p, and points at which it has been evaluated.

W is orthogonal, so working on the image x equals working on its coefficients α = Wx.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from gadgets.kernels.library import suits
from gadgets.lazy import cached_property
from gadgets.mri.algebra import inner, per_image, sum_powers
from gadgets.mri.compiled import CompiledEncoding
from gadgets.mri.encoding import Encoding
from gadgets.mri.wavelets import Wavelet


@dataclass(frozen=True)
class Energy:
    """One energy for each image of a batch.

    Attributes:
        samples: y, as `encoding.forward` orders it.
        weight: λ, `[batch]`.
        exponent: p, above 0 and at most 1.
        constant: the terms of a larger energy that do not depend on the image, `[batch]`.
    """

    encoding: Encoding
    samples: Tensor
    wavelet: Wavelet
    weight: Tensor
    exponent: float
    constant: Tensor | float = 0.0

    @cached_property
    def zero_filled(self) -> Tensor:
        """Eᴴy, the image that infers nothing."""
        return self.encoding.adjoint(self.samples)

    def at(self, image: Tensor, coefficients: Tensor | None = None) -> "Point":
        """The point `image`, `[batch, set, y, x]`; pass its `coefficients` if they are known."""
        point = Point(self, image)
        if coefficients is not None:
            point.coefficients = coefficients
        return point


class Point:
    """An image with what the modules need of it, each computed once and only when asked for."""

    def __init__(self, energy: Energy, image: Tensor) -> None:
        self.energy = energy
        self.image = image

    @cached_property
    def residual(self) -> Tensor:
        return self.energy.encoding.forward(self.image).sub_(self.energy.samples)

    @cached_property
    def gradient(self) -> Tensor:
        """The gradient of the data term."""
        encoding = self.energy.encoding
        compiled = isinstance(encoding, CompiledEncoding) and suits(self.image)
        # One compiled pass beats two, and few points that lack a residual will need it.
        if compiled and "residual" not in vars(self):
            return encoding.normal(self.image).sub_(self.energy.zero_filled)
        return encoding.adjoint(self.residual)

    @cached_property
    def coefficients(self) -> Tensor:
        return self.energy.wavelet.analyse(self.image)

    @cached_property
    def misfit(self) -> Tensor:
        """‖Ex − y‖², float64 `[batch]`."""
        return inner(self.residual, self.residual)

    @cached_property
    def sparsity(self) -> Tensor:
        """λ Σ|Wx|^p, float64 `[batch]`."""
        return self.energy.weight * sum_powers(self.coefficients, self.energy.exponent)

    @cached_property
    def value(self) -> Tensor:
        """Φ, float64 `[batch]`."""
        return self.misfit / 2 + self.sparsity + self.energy.constant

    def where(self, keep: Tensor, other: "Point") -> "Point":
        """This point for the images that `keep` (bool `[batch]`) marks, `other` for the rest."""
        point = Point(self.energy, torch.where(per_image(keep), self.image, other.image))
        point.residual = torch.where(per_image(keep), self.residual, other.residual)
        point.value = torch.where(keep, self.value, other.value)
        return point
