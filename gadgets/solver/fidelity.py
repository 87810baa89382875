"""The fidelity module: pull an image towards the data."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gadgets.kernels.algebra import ConjugateGradients
from gadgets.kernels.library import suits
from gadgets.mri.algebra import inner, known_true, per_image
from gadgets.mri.compiled import CompiledEncoding
from gadgets.mri.encoding import CartesianEncoding, Encoding
from gadgets.solver.energy import Point

_TINY = 1e-30
# A row's steps fade out within this share of its precision. Among so many rows, an abrupt end would
# let rounding decide some row's last step in every image.
_FADING = 0.2


@dataclass(frozen=True)
class Effort:
    """How long conjugate gradients may run.

    Attributes:
        steps: the most steps for each image, `[batch]`.
        most: the largest of `steps`, known to the host.
        precision: an image is done once its squared gradient is below this, `[batch]`.
    """

    steps: Tensor
    most: int
    precision: Tensor

    def plus(self, steps: int) -> "Effort":
        return Effort(self.steps + steps, self.most + steps, self.precision)


def fidelity(anchor: Point, stiffness: Tensor, effort: Effort) -> Tensor:
    """argmin ½‖Eu − y‖² + ρ/2 ‖u − anchor‖², by conjugate gradients; `stiffness` is ρ, `[batch]`.

    With one coil the gradient lies in one eigenspace (two for a real image), so the first step
    or two give the paper's closed form.
    """
    if effort.most < 1:
        return anchor.image
    return newton_step(anchor.energy.encoding, anchor.image, anchor.gradient, stiffness, effort)


def newton_step(
    encoding: Encoding, image: Tensor, gradient: Tensor, stiffness: Tensor, effort: Effort
) -> Tensor:
    """`image` − (EᴴE + ρ)⁻¹ `gradient`, as nearly as `effort` allows."""
    if isinstance(encoding, CartesianEncoding | CompiledEncoding) and encoding.rows_apart:
        return image - _solve_rows(encoding, gradient, stiffness, effort)
    kind = ConjugateGradients if suits(image, gradient) else _Search
    search = kind(image, gradient, stiffness)
    for step in range(effort.most):
        done = (effort.steps <= step) | (search.size <= effort.precision)
        if known_true(done):
            break
        search.step(encoding.normal(search.direction), done)
    return search.image


def _solve_rows(
    encoding: CartesianEncoding | CompiledEncoding,
    gradient: Tensor,
    stiffness: Tensor,
    effort: Effort,
) -> Tensor:
    """(EᴴE + ρ)⁻¹ `gradient` with a search for each row, so that easy rows need not wait."""
    precision = effort.precision / gradient.shape[-2]
    least, enough = (1 - _FADING) * precision, (1 + _FADING) * precision
    goals = torch.broadcast_tensors(stiffness, effort.steps.clamp_max(effort.most), least, enough)
    if isinstance(encoding, CompiledEncoding) and suits(gradient):
        return encoding.solve_rows(gradient, torch.stack(goals, 1).expand(len(gradient), 4))
    stiffness, steps, least, enough = map(per_image, goals)
    solution, remainder, direction = torch.zeros_like(gradient), gradient, gradient
    size = _row_inner(gradient, gradient)
    share = torch.ones_like(size)
    for step in range(effort.most):
        wanted = ((size - least) / (enough - least + _TINY)).clamp_min(0)
        share = torch.minimum(share, wanted) * (step < steps)
        if known_true(share == 0):
            break
        product = encoding.normal(direction) + stiffness * direction
        length = torch.where(share > 0, size / (_row_inner(direction, product) + _TINY), 0)
        solution = solution + share * length * direction
        remainder = remainder - length * product
        size, previous = _row_inner(remainder, remainder), size
        direction = remainder + torch.where(share > 0, size / (previous + _TINY), 0) * direction
    return solution


def _row_inner(first: Tensor, second: Tensor) -> Tensor:
    """The real inner product of each row of `[batch, set, y, x]`, as `[batch, 1, y, 1]`."""
    products = torch.view_as_real(first) * torch.view_as_real(second)
    return products.flatten(-2).sum((1, 3), keepdim=True)


class _Search:
    """Where conjugate gradients stand. `size` is the squared gradient there, `[batch]`."""

    def __init__(self, image: Tensor, gradient: Tensor, stiffness: Tensor) -> None:
        self.image, self._stiffness = image, per_image(stiffness)
        self._remainder = self.direction = -gradient
        self.size = inner(gradient, gradient)

    def step(self, normal: Tensor, done: Tensor) -> None:
        """Move each image that is not `done`; `normal` is EᴴE times the direction."""
        product = normal + self._stiffness * self.direction
        length = per_image(self.size / (inner(self.direction, product) + _TINY) * ~done)
        self.image = self.image + length * self.direction
        self._remainder = self._remainder - length * product
        self.size, previous = inner(self._remainder, self._remainder), self.size
        kept = per_image(self.size / (previous + _TINY))
        self.direction = self._remainder + kept * self.direction
