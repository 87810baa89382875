"""Puts lines on their grid: averaged, whitened and without readout oversampling."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gadgets.compute.cores import share_with_helper
from gadgets.errors import InputError
from gadgets.stages.buffering.grid import Line, Position

MAX_BUFFER_BYTES = 4 << 30
_CHUNK_BYTES = 2 << 20  # Rows are transformed a few at a time, so nothing large is held twice.


class Placement:
    """Lines on a grid of `shape` (z, y, x), with `centre` at its middle.

    Attributes:
        outside: the lines that miss the grid.
        counts: `[occupied row, x]`, how often each sample was measured.
    """

    def __init__(self, lines: Sequence[Line], centre: Position, shape: Sequence[int]) -> None:
        self.depth, self.height, self.width = shape
        self.coils = len(lines[0].samples)
        self.outside: list[Line] = []
        pieces = defaultdict(list)
        for line in lines:
            z = line.position[0] - centre[0] + self.depth // 2
            y = line.position[1] - centre[1] + self.height // 2
            start = self.width // 2 + line.first
            low, high = max(0, start), min(self.width, start + line.samples.shape[1])
            if 0 <= z < self.depth and 0 <= y < self.height and low < high:
                samples = line.samples[:, low - start : high - start]
                pieces[z * self.height + y].append((slice(low, high), samples))
            else:
                self.outside.append(line)
        self._rows = sorted(pieces)
        self._pieces = [pieces[row] for row in self._rows]
        self.counts = np.zeros((len(self._rows), self.width), np.float32)
        for count, row in zip(self.counts, self._pieces, strict=True):
            for window, samples in row:
                # A sample that is zero in every coil is unmeasured; mostly one coil settles it.
                dense = np.count_nonzero(samples[0]) == samples.shape[1]
                count[window] += 1 if dense else samples.any(axis=0)

    def has_whole_lines(self) -> bool:
        """Whether every row has the same unbroken run of samples, as cropping the readout needs."""
        measured = self.counts > 0
        columns = np.flatnonzero(measured.any(axis=0))
        return bool(len(columns) and measured[:, columns[0] : columns[-1] + 1].all())

    def noise_gain(self) -> float:
        """The RMS noise of a measured sample after averaging, relative to that of one line."""
        return float(np.mean(1 / self.counts[self.counts > 0]) ** 0.5)

    def mask(self, width: int) -> Tensor:
        """Bool `[z, y, width]`. A narrower grid has the samples that lie among measured ones."""
        between = (np.arange(width) - width // 2) * self.width / width + self.width // 2
        left, right = (
            np.clip(side(between), 0, self.width - 1).astype(int) for side in (np.floor, np.ceil)
        )
        measured = self.counts > 0
        mask = np.zeros((self.depth * self.height, width), bool)
        mask[self._rows] = measured[:, left] & measured[:, right]
        return torch.from_numpy(mask).view(self.depth, self.height, width)

    def kspace(self, mask: Tensor, whitening: Tensor | None) -> Tensor:
        """Complex64 `[coil, z, y, x]` on the grid of `mask`, and zero outside it."""
        width = mask.shape[-1]
        size = 8 * self.coils * mask.numel()
        if size > MAX_BUFFER_BYTES:
            raise InputError(
                f"a matrix of {width} x {self.height} x {self.depth} with {self.coils} channels "
                f"needs {size / 2**30:.1f} GiB, past the limit of {MAX_BUFFER_BYTES >> 30} GiB a "
                "buffer; check the header, or compress the coils beforehand"
            )
        coils = self.coils if whitening is None else len(whitening)
        # NumPy's zeros cost nothing until they are touched.
        kspace = np.zeros((coils, self.depth * self.height, width), np.complex64)
        measured = mask.view(-1, width).numpy()
        step = max(1, _CHUNK_BYTES // (8 * self.coils * self.width))

        def place(start: int) -> None:
            rows = self._rows[start : start + step]
            chunk = _narrow(torch.from_numpy(self._average(start, len(rows))), width)
            if whitening is not None:
                chunk = whitening @ chunk
            if not torch.view_as_real(chunk).sum().isfinite():
                raise InputError("the scan holds NaN or infinite samples; export it again")
            samples = chunk.numpy()
            if not measured[rows].all():
                samples *= measured[rows][:, None]
            kspace[:, rows] = samples.swapaxes(0, 1)

        share_with_helper(place, range(0, len(self._rows), step))
        return torch.from_numpy(kspace).view(coils, *mask.shape)

    def _average(self, start: int, count: int) -> np.ndarray:
        """`count` occupied rows from number `start` on, as `[row, coil, x]`."""
        chunk = np.empty((count, self.coils, self.width), np.complex64)
        for index, target in enumerate(chunk, start):
            pieces = self._pieces[index]
            if len(pieces) == 1 and pieces[0][1].shape == target.shape:
                target[:] = pieces[0][1]
                continue
            target[:] = 0
            with np.errstate(invalid="ignore", over="ignore"):  # reported by the caller
                for window, samples in pieces:
                    target[:, window] += samples
                target /= np.maximum(self.counts[index], 1)
        return chunk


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
