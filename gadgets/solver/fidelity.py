"""The fidelity module: pull an image towards the data."""

from collections.abc import Sequence

import torch
from torch import Tensor

from gadgets.mri.algebra import inner, known_true, per_image
from gadgets.solver.energy import Point

_TINY = 1e-30


def fidelity(anchor: Point, stiffness: Tensor, steps: Sequence[int], precision: Tensor) -> Tensor:
    """argmin ½‖Eu − y‖² + ρ/2 ‖u − anchor‖², by conjugate gradients.

    With one coil the system has two distinct eigenvalues, so the first step or two give the
    paper's closed form. 

    Args:
        stiffness: ρ, `[batch]`.
        steps: the most steps for each image.
        precision: an image is done once its squared gradient is below this, `[batch]`.
    """
    image = anchor.image
    if not any(steps):
        return image
    limits = torch.tensor(steps).to(image.device, non_blocking=True)
    remainder = direction = -anchor.gradient
    size = inner(remainder, remainder)
    for step in range(max(steps)):
        done = (limits <= step) | (size <= precision)
        if known_true(done):
            break
        product = anchor.energy.encoding.normal(direction) + per_image(stiffness) * direction
        length = per_image(size / (inner(direction, product) + _TINY)) * per_image(~done)
        image = image + length * direction
        if step + 1 < max(steps):
            remainder = remainder - length * product
            size, previous_size = inner(remainder, remainder), size
            direction = remainder + per_image(size / (previous_size + _TINY)) * direction
    return image
