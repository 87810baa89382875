"""Inner products and conjugate-gradient steps of complex64 batches."""

import torch
from torch import Tensor

from gadgets.kernels.library import call, plain


def inner(first: Tensor, second: Tensor) -> Tensor:
    """The real inner product of each item of two batches of one shape, as float64 `[batch]`."""
    batch, size = first.shape[0], 2 * first.shape[1:].numel()
    sums = first.new_empty(batch, dtype=torch.float64)
    call("inner", plain(first), plain(second, first.shape), sums, batch, size)
    return sums


class ConjugateGradients:
    """The twin of `_Search` in `solver/fidelity.py`, which works in place on its own copies."""

    def __init__(self, image: Tensor, gradient: Tensor, stiffness: Tensor) -> None:
        self.image, self._remainder = plain(image).clone(), -plain(gradient, image.shape)
        self.direction, self.size = self._remainder.clone(), inner(gradient, gradient)
        self._stiffness = plain(stiffness.float().expand(len(image)))

    def step(self, normal: Tensor, done: Tensor) -> None:
        shape = self.image.shape
        state = (self.image, self._remainder, self.direction, self.size)
        given = (plain(normal, shape), self._stiffness, plain(done, shape[:1]))
        call("conjugate_step", *state, *given, shape[0], 2 * shape[1:].numel())
