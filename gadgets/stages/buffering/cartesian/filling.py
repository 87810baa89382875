"""Copies lines onto their grid: averaged, whitened and without readout oversampling."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gadgets.compute.cores import share_with_helper
from gadgets.errors import InputError
from gadgets.kernels.lines import LinePlacer, can_place
from gadgets.stages.buffering.cartesian.placement import Placement
from gadgets.stages.buffering.cartesian.survey import NOT_FINITE

# Rows are transformed a few at a time, so nothing large is held twice. Torch is quickest with what
# stays in the cache, and the kernel with few calls.
_CACHED_BYTES, _CHUNK_BYTES = 2 << 20, 16 << 20

#: Places so many occupied rows from that number on, and says whether they are finite.
_Place = Callable[[int, int], bool]


def filled(lines: Placement, mask: np.ndarray, whitening: Tensor | None) -> Tensor:
    """Complex64 `[coil, z, y, x]` on the grid of `mask`, and zero outside it."""
    width = mask.shape[-1]
    coils = lines.coils if whitening is None else len(whitening)
    rows = lines.depth * lines.height
    kspace = (np.empty if len(lines.rows) == rows else np.zeros)((coils, rows, width), np.complex64)
    measured = mask.reshape(-1, width)
    if can_place(lines.width, width):
        place, size = _by_kernel(lines, kspace, measured, whitening), _CHUNK_BYTES
    else:
        place, size = _by_torch(lines, kspace, measured, whitening), _CACHED_BYTES
    step = max(1, size // (8 * lines.coils * lines.width))

    def place_chunk(start: int) -> None:
        if not place(start, min(step, len(lines.rows) - start)):
            raise InputError(NOT_FINITE)

    share_with_helper(place_chunk, range(0, len(lines.rows), step))
    return torch.from_numpy(kspace).view(coils, *mask.shape)


def _by_kernel(
    lines: Placement, kspace: np.ndarray, measured: np.ndarray, whitening: Tensor | None
) -> _Place:
    placer = LinePlacer(torch.from_numpy(kspace), lines.width, whitening)

    def place(start: int, count: int) -> bool:
        rows = lines.rows[start : start + count]
        return placer([lines.row(n) for n in range(start, start + count)], rows, measured[rows])

    return place


def _by_torch(
    lines: Placement, kspace: np.ndarray, measured: np.ndarray, whitening: Tensor | None
) -> _Place:
    def place(start: int, count: int) -> bool:
        rows, raw = lines.rows[start : start + count], lines.average(start, count)
        chunk = _narrow(torch.from_numpy(raw), kspace.shape[-1])
        if whitening is not None:
            chunk = whitening @ chunk
        if not torch.view_as_real(chunk).sum().isfinite():
            return False
        samples = chunk.numpy()
        if not measured[rows].all():
            samples *= measured[rows][:, None]
        kspace[:, rows] = samples.swapaxes(0, 1)
        return True

    return place


def _narrow(kspace: Tensor, width: int) -> Tensor:
    """Centred k-space of the central `width` pixels along the last axis; unitary both ways."""
    wide = kspace.shape[-1]
    if width == wide:
        return kspace
    # Without shifts, the pixels lie at both ends and the two centrings leave one phase ramp.
    image = torch.fft.ifft(kspace, norm="forward")
    image = torch.cat([image[..., : width - width // 2], image[..., wide - width // 2 :]], dim=-1)
    torch.view_as_real(image).mul_(1 / math.sqrt(wide * width))
    if slope := width // 2 / width - wide // 2 / wide:
        pixels = torch.fft.ifftshift(torch.arange(width) - width // 2)
        image *= torch.exp(2j * math.pi * slope * pixels)
    return torch.fft.fft(image)
