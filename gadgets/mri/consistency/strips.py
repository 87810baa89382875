"""Groups of lines, cut into strips of `width` along x, in each of which the coils look alike.

A group is a row of line numbers. Its lines' coils, one line after the other, are its channels.
"""

import numpy as np
import torch
from torch import Tensor

from gadgets.kernels import strips as compiled
from gadgets.kernels.library import suits
from gadgets.mri.algebra import power
from gadgets.mri.consistency.readouts import LINES_AT_ONCE, Readouts, spectra


def strips(lines: Tensor, width: int) -> Tensor:
    """`[line, coil, x]` as `[strip, coil, line × x]`, with zeros to fill the last strip."""
    if spare := -lines.shape[-1] % width:
        lines = torch.nn.functional.pad(lines, (0, spare))
    return lines.unflatten(-1, (-1, width)).permute(2, 1, 0, 3).flatten(2)


def mixed(matrices: Tensor, lines: Tensor, width: int) -> Tensor:
    """`[line, coil, x]`, with the coils of each strip mixed by its matrix `[strip, new, coil]`."""
    blocks = (matrices @ strips(lines, width)).unflatten(2, (len(lines), width))
    return blocks.permute(2, 1, 0, 3).flatten(2)[..., : lines.shape[-1]]


def covariances(
    readouts: Readouts,
    groups: Tensor,
    width: int,
    trust: np.ndarray | float = 1.0,
    turns: np.ndarray | float = 1.0,
) -> Tensor:
    """`[strip, channel, channel]`, with a mean diagonal of 1.

    The stronger half of the groups count alike, so that neither the centre nor damage rules.
    Each line is first multiplied by its entry in `turns` `[group, member]`.
    """
    # NumPy is several times quicker than torch on arrays this small.
    energy = readouts.line_energy.numpy()[groups.numpy()].sum(axis=1)
    median = np.sort(energy)[(len(energy) - 1) // 2] if len(energy) else 0
    weights = np.sqrt(trust / np.maximum(energy, median + 1e-20))[:, None]
    factors = torch.from_numpy(
        (weights * np.broadcast_to(turns, groups.shape)).astype(np.complex64)
    )
    if suits(readouts.profiles):
        covariance = compiled.covariances(readouts.profiles, groups, factors, width)
    else:
        blocks = strips((readouts.profiles[groups] * factors[..., None, None]).flatten(1, 2), width)
        covariance = blocks @ blocks.mH
    values = covariance.numpy()
    values *= 1 / (np.einsum("sii", values.real).mean() / values.shape[1] + 1e-20)
    return covariance


def mixed_energies(matrices: Tensor, readouts: Readouts, groups: Tensor, width: int) -> Tensor:
    """The energy `[group, sample]` that is left after `matrices` `[strip, new, channel]`."""
    profiles = readouts.profiles
    if suits(profiles) and compiled.can_transform(profiles.shape[-1]):
        return compiled.mixed_energies(matrices, profiles, groups, width)
    return power(spectra(mixed(matrices, profiles[groups].flatten(1, 2), width))).sum(1)


def pair_products(
    mixtures: Tensor, readouts: Readouts, pairs: Tensor, width: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The energies `[pair]` of two lines and their inner product, each after its own `mixtures`
    `[2, strip, new, coil]`."""
    if suits(readouts.profiles):
        sums = compiled.pair_products(mixtures, readouts.profiles, pairs, width)
        return sums[:, 0], sums[:, 1], sums.view(torch.complex64)[:, 1]
    parts = []
    for part in pairs.split(LINES_AT_ONCE):
        one, other = (
            mixed(mixture, readouts.profiles[lines], width).flatten(1)
            for mixture, lines in zip(mixtures, part.T, strict=True)
        )
        parts.append((_energies(one), _energies(other), torch.linalg.vecdot(one, other)))
    first, second, product = map(torch.cat, zip(*parts, strict=True))
    return first, second, product


def _energies(lines: Tensor) -> Tensor:
    return torch.view_as_real(lines).square().flatten(1).sum(1)
