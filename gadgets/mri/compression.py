"""Coil compression: fewer, virtual coils that hold nearly all of the signal."""

import torch
from torch import Tensor

#: Samples an axis of the centre of k-space, which holds the signal.
CENTRE = 48
# The strongest few virtual coils show the image, and the weaker ones unfold it.
_STRONG, _FEWEST = 4, 8


def coil_signal(samples: Tensor) -> Tensor:
    """Σ x xᴴ over `samples` `[coil, ...]`, as complex128 `[coil, coil]`."""
    flat = samples.flatten(1).to(torch.complex128)
    return flat @ flat.mH


def principal_coils(signal: Tensor) -> tuple[Tensor, Tensor]:
    """The virtual coils of a `coil_signal`, strongest first.

    Returns:
        The unitary matrix `[virtual coil, coil]` and each virtual coil's energy. The weights of
        a row sum to a positive number, which fixes its phase: echoes and flow encodings that
        are compressed apart keep their phase differences.
    """
    energies, vectors = torch.linalg.eigh(signal.to(torch.complex128))
    rows = vectors.mH.flip(0)
    rows = rows * torch.exp(-1j * rows.sum(1, keepdim=True).angle())
    return rows.to(torch.complex64), energies.flip(0).clamp_min(0)


def coils_worth_keeping(energies: Tensor, most: int, loss: float) -> int:
    """How many virtual coils to keep, given their `energies` `[coil]`, strongest first.

    At most `most`, and fewer if those that go hold under `loss` of the energy beyond the strongest
    four. Beside the whole energy, coils that the unfolding needs would look negligible, the more so
    if one channel lies next to fat or is loud. Noise counts as energy, which errs towards keeping.
    """
    beyond = energies.flip(0).cumsum(0).flip(0).tolist()
    for count in range(_FEWEST, min(most, len(beyond))):
        if beyond[count] < loss * beyond[_STRONG]:
            return count
    return min(most, len(beyond))


def mix_coils(matrix: Tensor, data: Tensor) -> Tensor:
    """`matrix` `[new, coil]` applied to `data` `[coil, ...]`."""
    return (matrix @ data.flatten(1)).unflatten(1, data.shape[1:])
