"""Small operations on complex batches that torch has only in slow or imprecise forms."""

import torch
from torch import Tensor

from gadgets.kernels import algebra, sparsity
from gadgets.kernels.library import suits


def power(values: Tensor) -> Tensor:
    """The squared magnitude, without the square root that `abs` would take first."""
    return values.real.square() + values.imag.square()


def magnitude(values: Tensor) -> Tensor:
    """The root sum of squares over axis 1, in float64, where data near 1e±20 can be squared."""
    return power(values.to(torch.complex128)).sum(1).sqrt()


def inner(first: Tensor, second: Tensor) -> Tensor:
    """The real inner product of each item of two complex batches, as float64 `[batch]`.

    At most a row is summed in float32, and those sums in float64. No matrix product is involved,
    so TF32 cannot touch the result.
    """
    if suits(first, second) and first.shape == second.shape:
        return algebra.inner(first, second)
    products = torch.view_as_real(first) * torch.view_as_real(second)
    return products.flatten(-2).sum(-1).flatten(1).sum(1, dtype=torch.float64)


def sum_powers(values: Tensor, exponent: float) -> Tensor:
    """Σ|c|^`exponent` over each item of a complex batch, as float64 `[batch]`."""
    if suits(values):
        return sparsity.sum_powers(values, exponent)
    return (power(values) ** (exponent / 2)).flatten(1).sum(1, dtype=torch.float64)


def per_image(values: Tensor) -> Tensor:
    """`[batch]` values shaped to broadcast over images `[batch, set, y, x]`."""
    return (values.float() if values.is_floating_point() else values).view(-1, 1, 1, 1)


def known_true(flags: Tensor) -> bool:
    """Whether all flags hold, if asking is free; a GPU is never waited for, and gives False.

    Use it only to skip work that would change nothing.
    """
    return flags.device.type == "cpu" and bool(flags.all())
