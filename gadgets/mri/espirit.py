"""ESPIRiT sensitivity maps (Uecker et al., MRM 2014).

Small patches of calibration data span a subspace. Projecting onto it is a convolution in
k-space, so at each pixel a coil × coil matrix, whose eigenvectors of eigenvalue 1 are the maps.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from gadgets.mri.algebra import power
from gadgets.mri.compression import coil_signal, principal_coils
from gadgets.mri.fourier import frequencies

# Pixels an axis: to look for a fold, and for the maps that are then interpolated.
_SURVEY_GRID, _COARSE_GRID = 32, 64
_POWER_STEPS = 16
# A fold shows as a second eigenvalue this close to 1, on this share of the image.
_FOLD_EIGENVALUE, _FOLD_AREA = 0.98, 0.002
_SECOND_SET_CROP = 0.9
# With fewer lines, singular values fall faster and a fold's eigenvalue stays lower, by this much a
# line. A needless second set costs little, and a missed one ruins the image.
_FEW_LINES, _SLACK = 12, 0.02
# Whatever is brighter than this share of the peak keeps its maps, so the object has no holes.
_SIGNAL = 0.05
# Matrix entries held at once when the operator is needed at every pixel.
_CHUNK_ENTRIES = 1 << 21


@dataclass(frozen=True)
class EspiritSettings:
    """`EspiritGadget` documents each field as a property."""

    kernel: int = 6
    threshold: float = 0.01
    crop: float = 0.8
    sets: str = "auto"


def espirit(
    block: Tensor,
    shape: tuple[int, int],
    settings: EspiritSettings,
    virtual_coil: Tensor | None = None,
) -> Tensor:
    """Maps `[set, coil, y, x]` on the image grid `shape`, from calibration data `[coil, y, x]`.

    At each pixel the sets are orthogonal, and each has norm 1 or is zero. The phase is relative
    to the coil with the weights `virtual_coil` `[coil]`, by default the block's strongest.
    """
    block = block / block.abs().max().clamp_min(1e-37)
    operator = _Operator(block, settings)

    def grid(most: int) -> tuple[Tensor, Tensor]:
        down, across = (frequencies(min(size, most), block.device) for size in shape)
        return down, across

    slack = _SLACK * max(0, _FEW_LINES - _lines(block))
    sets = 1 if settings.sets == "1" else 2
    _, values, brightness = operator.eigenvectors(*grid(_SURVEY_GRID), sets)
    faint = _SIGNAL * brightness.max()
    folded = (values[-1] > _FOLD_EIGENVALUE - slack) & (brightness > faint)
    if settings.sets == "2" or (settings.sets == "auto" and folded.float().mean() > _FOLD_AREA):
        # Where two eigenvalues meet, the vectors turn too quickly to be interpolated.
        down, across = grid(max(shape))
        rows = max(1, _CHUNK_ENTRIES // (len(block) ** 2 * shape[1]))
        parts = [operator.eigenvectors(part, across, 2) for part in down.split(rows)]
        vectors, values, brightness = (torch.cat(part, dim=-2) for part in zip(*parts, strict=True))
        first = (values[0] >= settings.crop) | (brightness > faint)
        seen = torch.stack([first, values[1] > _SECOND_SET_CROP - slack])
    else:
        vectors, values, brightness = operator.eigenvectors(*grid(_COARSE_GRID), 1)
        first = (values[0] >= settings.crop) | (brightness > faint)
        seen = _nearest(_nearest(first, shape[0], -2), shape[1], -1)[None]
        vectors = _interpolate(_interpolate(vectors[0], shape[0], -2), shape[1], -1)[None]
    if virtual_coil is None:
        virtual_coil = principal_coils(coil_signal(block))[0][0]
    virtual = (virtual_coil.view(-1, 1, 1) * vectors).sum(1, keepdim=True)
    return _unit(vectors) * torch.polar(seen[:, None].float(), -virtual.angle())


class _Operator:
    """The projection onto the subspace of the calibration data, as seen in image space."""

    def __init__(self, block: Tensor, settings: EspiritSettings) -> None:
        coils = len(block)
        # A kernel needs room to slide: with few lines, a short one learns more.
        lines = _lines(block)
        side = min(settings.kernel, max(3, (lines + 1) // 3))
        height, width = (min(side, size) for size in block.shape[1:])
        threshold = settings.threshold * min(1, lines / _FEW_LINES) ** 2
        patches = block.unfold(1, height, 1).unfold(2, width, 1).permute(0, 3, 4, 1, 2)
        basis = _signal_subspace(patches.reshape(coils * height * width, -1), threshold)
        projection = (basis @ basis.mH).view(coils, height, width, coils, height, width)
        self._kernel = block.new_zeros(coils, coils, 2 * height - 1, 2 * width - 1)
        for y in range(height):
            for x in range(width):
                window = self._kernel[..., height - 1 - y :, width - 1 - x :][..., :height, :width]
                window += projection[..., y, x].permute(0, 3, 1, 2)
        self._kernel /= height * width
        down, across = (
            torch.hann_window(size + 2, periodic=False, device=block.device)[1:-1]
            for size in block.shape[1:]
        )
        self._tapered = block * down[:, None] * across

    def eigenvectors(
        self, down: Tensor, across: Tensor, sets: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Vectors `[set, coil, y, x]`, values `[set, y, x]` and the blurred image `[y, x]`.

        Positions are shares of the field of view. The blurred coil images are nearly the answer
        already, so a few power steps from them do.
        """
        matrices = _evaluate(self._kernel, down, across)
        columns = matrices.unbind(1)  # one at a time, they stay in the cache
        blurred = _evaluate(self._tapered, down, across)
        found: list[Tensor] = []
        values = []
        for _ in range(sets):
            start = blurred + 1e-12 if not found else matrices.sum(1) + blurred.roll(1, 0) * 1e-3
            vector = _unit(start)
            for _ in range(_POWER_STEPS):
                product = columns[0] * vector[0]
                for column, weight in zip(columns[1:], vector[1:], strict=True):
                    product += column * weight
                for other in found:
                    product = product - other * (other.conj() * product).sum(0)
                value = (vector.conj() * product).sum(0).real
                # The shift speeds up the separation from eigenvalues just below this one.
                vector = _unit(product - 0.3 * value * vector)
            for other in found:
                vector = _unit(vector - other * (other.conj() * vector).sum(0))
            found.append(vector)
            values.append(value)
        return torch.stack(found), torch.stack(values), power(blurred).sum(0).sqrt()


def _lines(block: Tensor) -> int:
    """The shorter side of `block` `[coil, y, x]`; the longer one of a single line."""
    shorter, longer = sorted(block.shape[1:])
    return shorter if shorter > 1 else longer


def _signal_subspace(patches: Tensor, threshold: float) -> Tensor:
    """The left singular vectors of `patches` that stand above the noise and above `threshold`."""
    few, many = sorted(patches.shape)
    wide = len(patches) == few
    energies, vectors = torch.linalg.eigh(patches @ patches.mH if wide else patches.mH @ patches)
    singular = energies.clamp_min(0).sqrt()
    # Noise fills a known band of singular values, which its lower quartile locates.
    lowest, highest = math.sqrt(many) - math.sqrt(few), math.sqrt(many) + math.sqrt(few)
    noise_edge = singular[few // 4] * highest / (0.75 * lowest + 0.25 * highest)
    rank = max(1, int((singular > torch.maximum(noise_edge, threshold * singular[-1])).sum()))
    return vectors[:, -rank:] if wide else patches @ vectors[:, -rank:] / (singular[-rank:] + 1e-20)


def _evaluate(spectrum: Tensor, down: Tensor, across: Tensor) -> Tensor:
    """The Fourier series `[..., ky, kx]` at the given positions."""

    def waves(size: int, positions: Tensor) -> Tensor:
        return torch.exp(2j * math.pi * size * frequencies(size, down.device)[:, None] * positions)

    return waves(spectrum.shape[-2], down).T @ spectrum @ waves(spectrum.shape[-1], across)


def _unit(vectors: Tensor) -> Tensor:
    return vectors * (power(vectors).sum(-3, keepdim=True) + 1e-35).rsqrt()


def _coarse_positions(coarse: int, size: int, device: torch.device) -> Tensor:
    return frequencies(size, device) * coarse + coarse // 2


def _nearest(array: Tensor, size: int, axis: int) -> Tensor:
    coarse = array.shape[axis]
    nearest = _coarse_positions(coarse, size, array.device).round().long() % coarse
    return array.index_select(axis, nearest)


def _interpolate(vectors: Tensor, size: int, axis: int) -> Tensor:
    """Linear and periodic, of `[coil, y, x]` along `axis`.

    An eigenvector's phase is arbitrary, so each is first turned to agree with its neighbour.
    """
    coarse = vectors.shape[axis]
    following = vectors.roll(-1, axis)
    following = following * (following.conj() * vectors).sum(0).sgn()
    positions = _coarse_positions(coarse, size, vectors.device)
    share = (positions - positions.floor()).view(-1, *[1] * (-1 - axis))
    before = positions.floor().long() % coarse
    slope = (following - vectors).index_select(axis, before)
    return vectors.index_select(axis, before) + share * slope
