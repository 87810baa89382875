"""The fidelity module: pull an image towards the data."""

from dataclasses import dataclass

from torch import Tensor

from gadgets.kernels.algebra import ConjugateGradients
from gadgets.kernels.library import suits
from gadgets.mri.algebra import inner, known_true, per_image
from gadgets.solver.energy import Point

_TINY = 1e-30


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
    kind = ConjugateGradients if suits(anchor.image, anchor.gradient) else _Search
    search = kind(anchor.image, anchor.gradient, stiffness)
    for step in range(effort.most):
        done = (effort.steps <= step) | (search.size <= effort.precision)
        if known_true(done):
            break
        search.step(anchor.energy.encoding.normal(search.direction), done)
    return search.image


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
