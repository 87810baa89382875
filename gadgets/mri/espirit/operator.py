"""The coil × coil matrix at each pixel, and its eigenvectors."""

import math

import torch
from torch import Tensor

from gadgets.mri.fourier import frequencies

_POWER_STEPS = 16
# The shift speeds up the separation from eigenvalues just below the one that is sought.
_SHIFT = 0.3


class Operator:
    """The projection onto `kernels` `[plane, rank, coil, ky, kx]`, as seen in image space."""

    def __init__(self, kernels: Tensor) -> None:
        height, width = kernels.shape[-2:]
        # A product of two kernels has 2n - 1 frequencies, so that many positions determine it.
        self._nodes = [frequencies(2 * size - 1, kernels.device) for size in (height, width)]
        down, across = _waves(height, self._nodes[0]), _waves(width, self._nodes[1])
        both = (down[:, None, :, None] * across[:, None]).reshape(height * width, -1)
        seen = both.T / math.sqrt(height * width) @ kernels.flatten(3).flatten(1, 2).mT
        seen = seen.unflatten(2, kernels.shape[1:3])
        # [column, plane, row, y, x]: a product then adds up whole columns, which vectorises.
        matrices = (seen.mT @ seen.conj()).permute(3, 0, 2, 1).contiguous()
        self._samples = matrices.unflatten(3, (2 * height - 1, 2 * width - 1))

    def at(self, down: Tensor, across: Tensor, planes: Tensor | slice = slice(None)) -> Tensor:
        """Matrices `[column, plane, row, y, x]` at positions given as shares of the image."""
        rows, columns = (
            (_waves(len(nodes), positions).T @ _waves(len(nodes), nodes).conj()).real / len(nodes)
            for nodes, positions in zip(self._nodes, (down, across), strict=True)
        )
        return along_rows(rows, along_columns(columns, self._samples[:, planes]))


def along_rows(weights: Tensor, array: Tensor) -> Tensor:
    """Real `weights` `[new, y]` applied to complex `[..., y, x]`, as a cheaper real product."""
    pairs = torch.view_as_real(array.contiguous()).flatten(-2)
    mixed = torch.matmul(weights.contiguous()[None], pairs.flatten(0, -3))
    return torch.view_as_complex(mixed.view(*array.shape[:-2], len(weights), -1, 2))


def along_columns(weights: Tensor, array: Tensor) -> Tensor:
    """Real `weights` `[new, x]` applied to complex `[..., x]`."""
    return array @ weights.T.to(array.dtype)


def blurred(blocks: Tensor, down: Tensor, across: Tensor) -> Tensor:
    """The coil images `[plane, coil, y, x]` of calibration data, without ringing."""
    rows, columns = (
        _waves(size, positions)
        * torch.hann_window(size + 2, periodic=False, device=blocks.device)[1:-1, None]
        for size, positions in zip(blocks.shape[2:], (down, across), strict=True)
    )
    return rows.T @ blocks @ columns


def eigenvector(
    matrices: Tensor, start: Tensor, other: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The leading vector `[plane, coil, ...]` and its value `[plane, 1, ...]`, by power steps.

    `matrices` is `[column, plane, row, ...]`. The vector is at right angles to `other`.
    """
    columns = matrices.unbind()
    vector = unit(start)
    for _ in range(_POWER_STEPS):
        weights = vector.split(1, 1)
        product = columns[0] * weights[0]
        for column, weight in zip(columns[1:], weights[1:], strict=True):
            product.addcmul_(column, weight)
        product = _without(product, other)
        value = _real_dot(vector, product)
        vector = unit(product.addcmul_(vector, (-_SHIFT * value).to(vector.dtype)))
    return vector if other is None else unit(_without(vector, other)), value


def squared_norm(vectors: Tensor) -> Tensor:
    """Over the coils of `[plane, coil, ...]`, as `[plane, 1, ...]`, and with no copy of them."""
    first, *others = torch.view_as_real(vectors).split(1, 1)
    total = first.square()
    for coil in others:
        total.addcmul_(coil, coil)
    return total[..., 0] + total[..., 1]


def unit(vectors: Tensor) -> Tensor:
    """`[plane, coil, ...]` with a norm of 1 over the coils."""
    return vectors * (_real_dot(vectors, vectors) + 1e-35).rsqrt().to(vectors.dtype)


def _real_dot(first: Tensor, second: Tensor) -> Tensor:
    parts = (torch.view_as_real(first) * torch.view_as_real(second)).sum(1, keepdim=True)
    return parts[..., 0] + parts[..., 1]


def _without(vectors: Tensor, other: Tensor | None) -> Tensor:
    if other is None:
        return vectors
    return vectors.addcmul_(other, (other.conj() * vectors).sum(1, keepdim=True), value=-1)


def _waves(size: int, positions: Tensor) -> Tensor:
    """`[frequency, position]` of a centred Fourier series."""
    cycles = torch.arange(-(size // 2), size - size // 2, device=positions.device)
    angles = torch.outer(2 * math.pi * cycles, positions)
    return torch.complex(angles.cos(), angles.sin())
