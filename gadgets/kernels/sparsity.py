"""The sparsity term of complex64 batches: its value, its proximal map, and Haar's transform."""

import torch
from torch import Tensor

from gadgets.kernels.library import call, plain


def sum_powers(values: Tensor, exponent: float) -> Tensor:
    """Σ|c|^`exponent` over each item, as float64 `[batch]`."""
    sums, size = values.new_empty(len(values), dtype=torch.float64), values.shape[1:].numel()
    call("sum_powers", plain(values), sums, len(values), size, float(exponent))
    return sums


def shrink(values: Tensor, weight: Tensor, threshold: Tensor, exponent: float) -> Tensor:
    """The ℓp proximal map for p below 1; `weight` and `threshold` have a value for each item."""
    result, batch = values.new_empty(values.shape), len(values)
    each = (plain(factor.float().flatten(), (batch,)) for factor in (weight, threshold))
    call("shrink", plain(values), *each, result, batch, values.shape[1:].numel(), float(exponent))
    return result


def haar(planes: Tensor, levels: int, inverse: bool) -> Tensor:
    """The transform of `[..., y, x]`, laid out as `Wavelet` does."""
    result = planes.new_empty(planes.shape).copy_(planes)
    count, shape = planes.shape[:-2].numel(), planes.shape[-2:]
    call("haar", result, count, *shape, levels, inverse, scratch=2 * shape.numel())
    return result
