"""The coil × coil matrix at each pixel, and its eigenvectors."""

import math

import torch
from torch import Tensor

from gadgets.kernels import espirit as compiled
from gadgets.kernels.library import suits
from gadgets.mri.algebra import known_true
from gadgets.mri.fourier import frequencies

_POWER_STEPS = 16
# The shift speeds up the separation from eigenvalues just below the one that is sought.
_SHIFT = 0.3
# Matrix entries held at once: a CPU's cache holds them, and a GPU has enough to do.
_CPU_ENTRIES, _GPU_ENTRIES = 1 << 19, 1 << 25


def sampled_operator(kernels: Tensor) -> Tensor:
    """The projection onto `kernels` `[plane, rank, coil, ky, kx]`, as seen in image space.

    A product of two kernels has 2n - 1 frequencies an axis, so its matrices at that many evenly
    spaced nodes determine it: `[plane, node down, node across, coil, coil]`.
    """
    height, width = kernels.shape[-2:]
    down, across = (_waves(n, frequencies(2 * n - 1, kernels.device)) for n in (height, width))
    both = (down[:, None, :, None] * across[:, None]).reshape(height * width, -1)
    seen = both.T / math.sqrt(height * width) @ kernels.flatten(3).flatten(1, 2).mT
    seen = seen.unflatten(2, kernels.shape[1:3])
    return (seen.mT @ seen.conj()).unflatten(1, (2 * height - 1, 2 * width - 1))


def eigenvectors(
    samples: Tensor, images: Tensor, least_second: float | None
) -> tuple[Tensor, Tensor]:
    """Vectors `[set, plane, coil, y, x]` and values `[set, plane, 1, y, x]`, by power steps.

    Args:
        samples: a `sampled_operator`.
        images: `blurred` ones, `[plane, coil, y, x]`. They give the grid, and are so near the
            answer that a few steps from them do.
        least_second: None for one set. Else the second is zero where its value cannot reach this.
    """
    down, across = (
        _dirichlet(nodes, size, images.device)
        for nodes, size in zip(samples.shape[1:3], images.shape[2:], strict=True)
    )
    if suits(samples, images):
        return compiled.eigenvectors(
            samples, (down, across), images, _POWER_STEPS, _SHIFT, least_second
        )
    planes, coils, _, width = images.shape
    # [column, plane, row, node down, x]: a product then adds up whole columns, which vectorises.
    wide = samples.permute(4, 0, 3, 1, 2).contiguous() @ across.T.to(samples.dtype)
    entries = _CPU_ENTRIES if images.is_cpu else _GPU_ENTRIES
    rows = max(1, entries // (planes * coils**2 * width))
    parts = [
        _of_matrices(along_rows(weights, wide), part, least_second)
        for weights, part in zip(down.split(rows), images.split(rows, 2), strict=True)
    ]
    vectors, values = (torch.cat(each, -2) for each in zip(*parts, strict=True))
    return vectors, values


def blurred(blocks: Tensor, shape: tuple[int, int]) -> Tensor:
    """The coil images `[plane, coil, *shape]` of calibration data, without ringing."""
    rows, columns = (
        _waves(count, frequencies(size, blocks.device))
        * torch.hann_window(count + 2, periodic=False, device=blocks.device)[1:-1, None]
        for count, size in zip(blocks.shape[2:], shape, strict=True)
    )
    return rows.T @ blocks @ columns


def along_rows(weights: Tensor, array: Tensor) -> Tensor:
    """Real `weights` `[new, y]` applied to complex `[..., y, x]`, as a cheaper real product."""
    pairs = torch.view_as_real(array.contiguous()).flatten(-2).flatten(0, -3)
    mixed = torch.bmm(weights.expand(len(pairs), -1, -1), pairs)
    return torch.view_as_complex(mixed.view(*array.shape[:-2], len(weights), -1, 2))


def squared_norm(vectors: Tensor) -> Tensor:
    """Over the coils of `[plane, coil, ...]`, as `[plane, 1, ...]`, and with no copy of them."""
    first, *others = torch.view_as_real(vectors).split(1, 1)
    total = first.square()
    for coil in others:
        total.addcmul_(coil, coil)
    return total[..., 0] + total[..., 1]


def _of_matrices(
    matrices: Tensor, images: Tensor, least_second: float | None
) -> tuple[Tensor, Tensor]:
    first, value = _iterate(matrices, images + 1e-12, None)
    if least_second is None:
        return first[None], value[None]
    # The eigenvalues' squares sum to the entries', which rules most pixels out.
    possible = squared_norm(matrices.movedim(0, 1)).sum(2) - value**2 > least_second**2
    second, lesser = first, value
    if not known_true(~possible):
        second, lesser = _iterate(matrices, matrices.sum(0) + images.roll(1, 1) * 1e-3, first)
    return torch.stack([first, second * possible]), torch.stack([value, lesser * possible])


def _iterate(matrices: Tensor, start: Tensor, other: Tensor | None) -> tuple[Tensor, Tensor]:
    """The leading eigenvector at right angles to `other`, and its value."""
    columns = matrices.unbind()
    vector = _unit(start)
    for _ in range(_POWER_STEPS):
        weights = vector.split(1, 1)
        product = columns[0] * weights[0]
        for column, weight in zip(columns[1:], weights[1:], strict=True):
            product.addcmul_(column, weight)
        product = _without(product, other)
        value = _real_dot(vector, product)
        vector = _unit(product.addcmul_(vector, (-_SHIFT * value).to(vector.dtype)))
    return vector if other is None else _unit(_without(vector, other)), value


def _unit(vectors: Tensor) -> Tensor:
    return vectors * (_real_dot(vectors, vectors) + 1e-35).rsqrt().to(vectors.dtype)


def _real_dot(first: Tensor, second: Tensor) -> Tensor:
    parts = (torch.view_as_real(first) * torch.view_as_real(second)).sum(1, keepdim=True)
    return parts[..., 0] + parts[..., 1]


def _without(vectors: Tensor, other: Tensor | None) -> Tensor:
    if other is None:
        return vectors
    return vectors.addcmul_(other, (other.conj() * vectors).sum(1, keepdim=True), value=-1)


def _dirichlet(nodes: int, size: int, device: torch.device) -> Tensor:
    """The weights `[size, node]` that interpolate a Fourier series of an odd length exactly."""
    at_pixels, at_nodes = (_waves(nodes, frequencies(count, device)) for count in (size, nodes))
    return (at_pixels.T @ at_nodes.conj()).real / nodes


def _waves(size: int, positions: Tensor) -> Tensor:
    """`[frequency, position]` of a centred Fourier series."""
    cycles = torch.arange(-(size // 2), size - size // 2, device=positions.device)
    angles = torch.outer(2 * math.pi * cycles, positions)
    return torch.complex(angles.cos(), angles.sin())
