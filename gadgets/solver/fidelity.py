"""The fidelity module: pull an image towards the data."""

from dataclasses import dataclass

from torch import Tensor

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
    image = anchor.image
    if effort.most < 1:
        return image
    remainder = direction = -anchor.gradient
    size = inner(remainder, remainder)
    for step in range(effort.most):
        done = (effort.steps <= step) | (size <= effort.precision)
        if known_true(done):
            break
        product = anchor.energy.encoding.normal(direction) + per_image(stiffness) * direction
        length = per_image(size / (inner(direction, product) + _TINY) * ~done)
        image = image + length * direction
        if step + 1 < effort.most:
            remainder = remainder - length * product
            size, previous_size = inner(remainder, remainder), size
            direction = remainder + per_image(size / (previous_size + _TINY)) * direction
    return image
