"""Coil compression: fewer, virtual coils that hold nearly all of the signal."""

import torch
from torch import Tensor


def principal_coils(samples: Tensor) -> tuple[Tensor, Tensor]:
    """The SVD of `samples` `[coil, ...]` over its coils, strongest first.

    Returns:
        The unitary matrix `[virtual coil, coil]` and each virtual coil's energy. The weights of
        a row sum to a positive number, which fixes its phase: echoes and flow encodings that
        are compressed apart keep their phase differences.
    """
    flat = samples.flatten(1).to(torch.complex128)
    energies, vectors = torch.linalg.eigh(flat @ flat.mH)
    rows = vectors.mH.flip(0)
    rows = rows * torch.exp(-1j * rows.sum(1, keepdim=True).angle())
    return rows.to(samples.dtype), energies.flip(0).clamp_min(0)


def mix_coils(matrix: Tensor, data: Tensor) -> Tensor:
    """`matrix` `[new, coil]` applied to `data` `[coil, ...]`."""
    return (matrix @ data.flatten(1)).unflatten(1, data.shape[1:])
