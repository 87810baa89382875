"""The maps of a batch of planes: how many sets they need, and where they are zero."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gadgets.mri.compression import coil_signal, principal_coils
from gadgets.mri.espirit.interpolation import finished, interpolated_values
from gadgets.mri.espirit.operator import blurred, eigenvectors, sampled_operator, squared_norm
from gadgets.mri.espirit.subspace import signal_subspace

# Pixels an axis of the coarse grid, and more for a kernel wider than the default. The operator has
# 11 frequencies an axis, so this samples it nearly threefold.
_COARSE_GRID = 32
# A fold shows as a second eigenvalue this close to 1, on this share of the image.
_FOLD_EIGENVALUE, _FOLD_AREA = 0.98, 0.002
_SECOND_SET_CROP = 0.9
# With rough kernels, a second eigenvalue this much lower is reason to look thoroughly.
_DOUBT = 0.04
# With fewer lines, singular values fall faster and a fold's eigenvalue stays lower, by this much a
# line. A needless second set costs little, and a missed one ruins the image.
_FEW_LINES, _SLACK = 12, 0.02
# Whatever is brighter than this share of the peak keeps its maps, so the object has no holes.
_SIGNAL = 0.05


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
    if virtual_coil is None:
        virtual_coil = principal_coils(coil_signal(block))[0][0]
    return espirit_planes(block[None], shape, settings, virtual_coil)[0]


def espirit_planes(
    blocks: Tensor, shape: tuple[int, int], settings: EspiritSettings, virtual_coil: Tensor
) -> Tensor:
    """`espirit` for `blocks` `[plane, coil, y, x]`, as `[plane, set, coil, y, x]`.

    If any plane needs a second set, that of the others is zero. The host waits for a GPU a few
    times for the batch, however many planes it has.
    """
    return _Planes(blocks, shape, settings, virtual_coil, settings.sets == "2").maps()


def working_bytes(block: torch.Size, shape: tuple[int, int]) -> int:
    """About what a plane adds to a batch: copies of its patches and of two sets of maps."""
    patches = block.numel() * EspiritSettings.kernel**2
    return 8 * (4 * patches + 10 * block[0] * shape[0] * shape[1])


class _Planes:
    """The operators of a batch, and their eigenvectors on the coarse grid."""

    def __init__(
        self,
        blocks: Tensor,
        shape: tuple[int, int],
        settings: EspiritSettings,
        virtual: Tensor,
        thorough: bool,
    ) -> None:
        self._shape, self._settings, self._virtual = shape, settings, virtual
        self._blocks = blocks / blocks.abs().amax((1, 2, 3), keepdim=True).clamp_min(1e-37)
        shorter, longer = sorted(blocks.shape[2:])
        lines = shorter if shorter > 1 else longer
        self._slack = _SLACK * max(0, _FEW_LINES - lines)
        # A kernel needs room to slide: with few lines, a short one learns more.
        side = min(settings.kernel, max(3, (lines + 1) // 3))
        height, width = (min(side, size) for size in blocks.shape[2:])
        threshold = settings.threshold * min(1, lines / _FEW_LINES) ** 2
        kernels, self._rough = signal_subspace(self._blocks, (height, width), threshold, thorough)
        self._operator = sampled_operator(kernels)

        coarse = max(_COARSE_GRID, _COARSE_GRID * side // EspiritSettings.kernel)
        images = blurred(self._blocks, (min(shape[0], coarse), min(shape[1], coarse)))
        self._brightness = squared_norm(images).sqrt()
        self._faint = _SIGNAL * self._brightness.amax((2, 3), keepdim=True)
        least = _FOLD_EIGENVALUE - self._slack - _DOUBT if settings.sets == "auto" else None
        self._vectors, self._values = eigenvectors(self._operator, images, least)

    def maps(self) -> Tensor:
        """As `espirit_planes` returns them."""
        if self._settings.sets == "1":
            return self._one_set()
        if self._settings.sets == "2":
            return self._two_sets(slice(None))
        folded = self._folded()
        rough, certain = (
            (folded & self._rough).nonzero()[:, 0],
            (folded & ~self._rough).nonzero()[:, 0],
        )
        parts = [(certain, self._two_sets(certain))] if len(certain) else []
        if len(rough):  # A fold lives in the weakest kernels.
            again = _Planes(self._blocks[rough], self._shape, self._settings, self._virtual, True)
            parts.append((rough, again.maps()))
        if parts and len(parts[0][0]) == len(folded):
            return parts[0][1]
        maps = self._one_set()
        for planes, found in parts:
            if found.shape[1] > maps.shape[1]:
                maps = torch.cat([maps, torch.zeros_like(maps)], 1)
            maps[planes, : found.shape[1]] = found
        return maps

    def _folded(self) -> Tensor:
        """Bool `[plane]`: the object folds into the field of view, or with rough kernels it may."""
        bars = _FOLD_EIGENVALUE - self._slack - _DOUBT * self._rough
        folds = (self._values[1] > bars.view(-1, 1, 1, 1)) & (self._brightness > self._faint)
        return folds.float().mean((1, 2, 3)) > _FOLD_AREA

    def _one_set(self) -> Tensor:
        """`[plane, 1, coil, y, x]`, interpolated."""
        coarse = torch.stack([self._values[0], self._brightness])
        values, brightness = interpolated_values(coarse, self._shape)
        seen = (values >= self._settings.crop) | (brightness > self._faint)
        return finished(self._vectors[0], seen, self._virtual)[:, None]

    def _two_sets(self, planes: Tensor | slice) -> Tensor:
        """`[plane, 2, coil, y, x]`, found at every pixel.

        Where two eigenvalues meet, the vectors turn too quickly to be interpolated.
        """
        images, least = blurred(self._blocks[planes], self._shape), _SECOND_SET_CROP - self._slack
        vectors, values = eigenvectors(self._operator[planes], images, least)
        bright = squared_norm(images).sqrt() > self._faint[planes]
        seen = torch.cat([(values[0] >= self._settings.crop) | bright, values[1] > least])
        return (
            finished(vectors.flatten(0, 1), seen, self._virtual).unflatten(0, (2, -1)).movedim(0, 1)
        )
