"""From a coarse grid to the image's, both periodic and centred at `n // 2`."""

import torch
from torch import Tensor

from gadgets.mri.espirit.operator import along_columns, along_rows
from gadgets.mri.fourier import frequencies

# Coarse samples that the cubic needs beyond either end.
_BORDER = 2


def interpolated_vectors(vectors: Tensor, shape: tuple[int, int]) -> Tensor:
    """Eigenvectors `[plane, coil, y, x]` on the grid `shape`, of nearly unit norm and any phase."""
    down, across = _weights(vectors, shape)
    wide = along_columns(across, _aligned(_bordered(vectors, -1), -1))
    return along_rows(down, _aligned(_bordered(wide, -2), -2))


def interpolated_values(values: Tensor, shape: tuple[int, int]) -> Tensor:
    """Real `[..., y, x]` on the grid `shape`."""
    down, across = _weights(values, shape)
    return down @ _bordered(_bordered(values, -1), -2) @ across.T


def _weights(coarse: Tensor, shape: tuple[int, int]) -> list[Tensor]:
    """For each axis, Keys's cubic as a matrix `[fine, bordered coarse]`."""
    matrices = []
    for count, size in zip(coarse.shape[-2:], shape, strict=True):
        nodes = torch.arange(-_BORDER, count + _BORDER, device=coarse.device) - count // 2
        distance = (frequencies(size, coarse.device)[:, None] * count - nodes).abs().clamp_max(2)
        near = (1.5 * distance - 2.5) * distance**2 + 1
        matrices.append(near.where(distance < 1, (1 - distance) * (2 - distance) ** 2 / 2))
    return matrices


def _bordered(array: Tensor, axis: int) -> Tensor:
    count = array.shape[axis]
    return array.index_select(
        axis, torch.arange(-_BORDER, count + _BORDER, device=array.device) % count
    )


def _aligned(vectors: Tensor, axis: int) -> Tensor:
    """An eigenvector's phase is arbitrary, so each is turned to agree with the one before it."""
    turns = (vectors.conj() * vectors.roll(1, axis)).sum(1, keepdim=True).angle().cumsum(axis)
    return vectors * torch.complex(turns.cos(), turns.sin())
