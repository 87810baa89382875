"""Makes maps of eigenvectors. All grids are periodic, and centred at `n // 2`."""

import torch
from torch import Tensor

from gadgets.kernels.espirit import finish_maps
from gadgets.kernels.library import suits
from gadgets.mri.espirit.operator import along_rows, squared_norm
from gadgets.mri.fourier import frequencies

# Coarse samples that the cubic needs beyond either end.
_BORDER = 2


def finished(vectors: Tensor, seen: Tensor, virtual_coil: Tensor) -> Tensor:
    """Maps on the grid of `seen` `[plane, 1, y, x]`, from `vectors` `[plane, coil, y', x']`.

    They have norm 1 where `seen` and are zero elsewhere, and their phase is relative to
    `virtual_coil` `[coil]`.
    """
    down = None
    if vectors.shape[2:] != seen.shape[2:]:
        down, across = _weights(vectors, (seen.shape[2], seen.shape[3]))
        wide = _aligned(_bordered(vectors, -1), -1) @ across.T.to(vectors.dtype)
        vectors = _aligned(_bordered(wide, -2), -2)
    if suits(vectors, virtual_coil):
        return finish_maps(vectors, down, seen, virtual_coil)
    vectors = vectors if down is None else along_rows(down, vectors)
    turn = -(virtual_coil[None, None] @ vectors.flatten(2)).view(seen.shape).angle()
    gain = seen * (squared_norm(vectors) + 1e-35).rsqrt()
    return vectors * torch.complex(gain * turn.cos(), gain * turn.sin())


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
