"""The subspace that the patches of calibration data span."""

import math

import torch
from torch import Tensor

from gadgets.mri.algebra import power

# Smooth sensitivities give the signal a rank near (kernel + 2)², however many coils there are.
# So the search is among (kernel + _MARGIN)² directions, and among all if too few are left over.
_MARGIN, _FULLEST = 4, 0.8
# The narrow search pays once the matrix has this many times as many rows and columns.
_WORTHWHILE = 1.5
# It underrates singular values near the noise, so it takes this share of the noise's edge.
_EDGE_SHARE = 0.9
# While that edge is under this share of the threshold, both searches find the same.
_CLEAR = 0.75


def signal_subspace(
    blocks: Tensor, kernel: tuple[int, int], threshold: float, thorough: bool
) -> tuple[Tensor, Tensor]:
    """Orthonormal kernels `[plane, rank, coil, *kernel]` of `blocks` `[plane, coil, y, x]`.

    They are the singular vectors of the patches that stand above the noise, and above `threshold`
    times the largest. A plane of lower rank than the others is filled up with zeros.

    Returns:
        The kernels, and bool `[plane]`: the weakest lie so near the noise that a `thorough` search
        would find others. It takes up to three times as long.
    """
    planes, coils = blocks.shape[:2]
    height, width = kernel
    patches = blocks.unfold(2, height, 1).unfold(3, width, 1).permute(0, 2, 3, 1, 4, 5)
    patches = patches.reshape(planes, -1, coils * height * width)
    directions = (height + _MARGIN) * (width + _MARGIN)
    basis = None
    if not thorough and min(patches.shape[1:]) > _WORTHWHILE * directions:
        basis, rough = _among_strongest(patches, directions, threshold)
    if basis is None or basis.shape[1] > _FULLEST * directions:
        basis, rough = _among_all(patches, threshold), blocks.new_zeros(planes, dtype=torch.bool)
    return basis.unflatten(2, (coils, height, width)), rough


def _among_strongest(patches: Tensor, directions: int, threshold: float) -> tuple[Tensor, Tensor]:
    """One step of subspace iteration from the strongest patches, which hold most of the answer."""
    _, count, length = patches.shape
    energies = power(patches).sum(2)
    strongest = patches.take_along_dim(energies.topk(directions).indices[..., None], 1)
    mixtures = torch.linalg.qr(patches @ torch.linalg.qr(strongest.mH).Q).Q
    condensed = mixtures.mH @ patches
    found, vectors = torch.linalg.eigh(condensed @ condensed.mH)
    left_over = (energies.sum(1) - found.sum(1)).clamp_min(0)
    noise = (left_over / ((count - directions) * (length - directions))).sqrt()
    singular = found.clamp_min(0).sqrt()
    noise_edge = noise * (math.sqrt(count) + math.sqrt(length))
    kept = _kept(singular, _EDGE_SHARE * noise_edge, threshold)
    rough = noise_edge > _CLEAR * threshold * singular[:, -1]
    return _right_vectors(condensed, vectors, singular, kept), rough


def _among_all(patches: Tensor, threshold: float) -> Tensor:
    few, many = sorted(patches.shape[1:])
    tall = patches.shape[2] == few
    energies, vectors = torch.linalg.eigh(patches.mH @ patches if tall else patches @ patches.mH)
    singular = energies.clamp_min(0).sqrt()
    # Noise fills a known band of singular values, which its lower quartile locates.
    lowest, highest = math.sqrt(many) - math.sqrt(few), math.sqrt(many) + math.sqrt(few)
    noise_edge = singular[:, few // 4] * highest / (0.75 * lowest + 0.25 * highest)
    kept = _kept(singular, noise_edge, threshold)
    if tall:
        return (vectors[..., -kept.shape[1] :] * kept[:, None]).mH
    return _right_vectors(patches, vectors, singular, kept)


def _kept(singular: Tensor, noise_edge: Tensor, threshold: float) -> Tensor:
    """Bool `[plane, rank]`: which of the last of the rising values count; at least one does."""
    kept = singular > torch.maximum(noise_edge, threshold * singular[:, -1])[:, None]
    kept[:, -1].fill_(True)
    return kept[:, -int(kept.sum(1).max()) :]


def _right_vectors(matrices: Tensor, left: Tensor, singular: Tensor, kept: Tensor) -> Tensor:
    rank = kept.shape[1]
    return (left[..., -rank:] * (kept / (singular[:, -rank:] + 1e-20))[:, None]).mH @ matrices
