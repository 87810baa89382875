"""The whole lines of a scan, in the form that the tests of consistency share."""

import numpy as np
import torch
from torch import Tensor

from gadgets.kernels import strips as compiled
from gadgets.kernels.library import suits
from gadgets.mri.algebra import power
from gadgets.mri.calibration import central_box
from gadgets.mri.compression import coil_signal, principal_coils
from gadgets.mri.fourier import resize_centred

#: Damage with less than this share of the scan's energy is left alone: it is 0.5 % of the image.
HARMLESS = 2.5e-5
#: Fewer lines than this, or fewer than twice as many samples, tell too little of what is usual.
FEWEST = 8
LINES_AT_ONCE = 512
_VIRTUAL_COILS = 12
_CENTRE = 32


class Readouts:
    """Lines that share one unbroken run of samples, in the order of the grid.

    Attributes:
        kspace: the scan `[coil, z, y, x]`. The first `change` copies it.
        places: each line's (z, y), as `[line, 2]`.
        columns: the run of samples.
        profiles: `[line, virtual coil, x]`: the lines along x, in the strongest virtual coils and
            divided by `scale`, so that no square can overflow.
        power: each sample's energy on that scale, `[line, sample]`.
        line_energy: its sum over each line.
    """

    def __init__(self, kspace: Tensor, places: Tensor, columns: slice) -> None:
        self.kspace, self.places, self.columns = kspace, places, columns
        self._numbers = np.full(kspace.shape[1:3], -1, np.int64)
        self._numbers[*places.numpy().T] = np.arange(len(places))
        self._copied = False
        self._mixing = torch.eye(len(kspace), dtype=kspace.dtype)
        if mixes := len(kspace) > _VIRTUAL_COILS:
            centre = resize_centred(kspace, [min(size, _CENTRE) for size in kspace.shape[1:]])
            self._mixing = principal_coils(coil_signal(centre))[0][:_VIRTUAL_COILS]
        self.profiles, self.power, self.scale = self._transformed(self._mixing if mixes else None)
        self.line_energy = self.power.sum(1)

    def _transformed(self, mixing: Tensor | None) -> tuple[Tensor, Tensor, float]:
        kspace, columns = self.kspace, self.columns
        if suits(kspace) and compiled.can_transform(columns.stop - columns.start):
            rows = self.places[:, 0] * kspace.shape[2] + self.places[:, 1]
            return compiled.line_profiles(kspace.flatten(1, 2), rows, columns, mixing)
        parts, scale = [], 0.0
        for part in map(self.measured, torch.arange(len(self)).split(LINES_AT_ONCE)):
            scale = max(scale, *(abs(float(end)) for end in torch.view_as_real(part).aminmax()))
            parts.append(part if mixing is None else mixing @ part)
        samples, scale = torch.cat(parts), scale or 1.0
        torch.view_as_real(samples).div_(scale)
        return profiles(samples), power(samples).sum(1), scale

    def __len__(self) -> int:
        return len(self.places)

    def measured(self, lines: Tensor) -> Tensor:
        """The samples `[line, coil, sample]` of the lines with these numbers, in all coils."""
        return self.kspace[..., self.columns].movedim(0, 2)[*self.places[lines].T]

    def change(self, line: int, samples: Tensor) -> None:
        """Give a line other samples `[coil, sample]`."""
        if not self._copied:
            self.kspace, self._copied = self.kspace.clone(), True
        self.kspace[:, *self.places[line], self.columns] = samples
        samples = self._mixing @ samples / self.scale
        self.profiles[line], self.power[line] = profiles(samples), power(samples).sum(0)
        self.line_energy[line] = self.power[line].sum()

    def subtract(self, line: int, signal: Tensor, shapes: Tensor | None = None) -> None:
        """Take the profile `signal` out of a line.

        The weak virtual coils hold hardly more than noise and damage. They lose all that is made
        of the profiles `shapes` `[shape, x]`, or all that they have.
        """
        whole = profiles(self.measured(torch.tensor([line]))[0])
        weak = whole - self._mixing.mH @ (self._mixing @ whole)
        if shapes is not None:
            weak = (
                weak.to(torch.complex128) @ torch.linalg.pinv(shapes.to(torch.complex128))
            ).cfloat() @ shapes
        self.change(line, spectra(whole - weak - self.scale * (self._mixing.mH @ signal)))

    def energy(self) -> float:
        """That of all lines, summed so that the number of threads cannot change it."""
        return float(self.line_energy.numpy().sum(dtype=float))

    def beside(self, step: tuple[int, int]) -> Tensor:
        """For each line, the number of the line that lies `step` (z, y) further, or -1."""
        (z, y), (depth, height) = (self.places.numpy() + step).T, self._numbers.shape
        inside = (z >= 0) & (z < depth) & (y >= 0) & (y < height)
        return torch.from_numpy(np.where(inside, self._numbers[z % depth, y % height], -1))

    def nearest(self, place: Tensor, count: int) -> Tensor:
        """The numbers of the lines nearest to a (z, y), the nearest first."""
        return (self.places - place).square().sum(1).argsort(stable=True)[:count]


def whole_lines(kspace: Tensor, mask: Tensor) -> Readouts | None:
    """The lines of `mask` `[z, y, x]` that are as long as any, or None if there are too few."""
    measured = mask.numpy()
    columns = np.flatnonzero(measured.any(axis=(0, 1)))
    if len(columns) < 2 * FEWEST:
        return None
    span = slice(int(columns[0]), int(columns[-1]) + 1)
    places = torch.from_numpy(np.argwhere(measured[..., span].all(axis=-1)))
    return Readouts(kspace, places, span) if len(places) >= FEWEST else None


def central_lines(kspace: Tensor, mask: Tensor) -> Readouts | None:
    """The fully measured centre of a slice's mask of single samples, as short lines."""
    rows, columns = central_box(mask[0], (_CENTRE, _CENTRE))
    block = torch.zeros_like(mask)
    block[0, rows, columns] = True
    return whole_lines(kspace, block & mask)


def profiles(samples: Tensor) -> Tensor:
    """Lines `[..., sample]` along x. Nothing here depends on where x starts, so none is shifted."""
    return torch.fft.ifft(samples, norm="ortho")


def spectra(profiles: Tensor) -> Tensor:
    """The inverse of `profiles`."""
    return torch.fft.fft(profiles, norm="ortho")
