"""The whole lines of a scan, in the form that the tests of consistency share."""

import torch
from torch import Tensor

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
    """

    def __init__(self, kspace: Tensor, places: Tensor, columns: slice) -> None:
        self.kspace, self.places, self.columns = kspace, places, columns
        self._numbers = torch.full(kspace.shape[1:3], -1)
        self._numbers[*places.T] = torch.arange(len(places))
        self._copied = False
        self._mixing = torch.eye(len(kspace), dtype=kspace.dtype)
        parts = map(self.measured, torch.arange(len(places)).split(LINES_AT_ONCE))
        if len(kspace) > _VIRTUAL_COILS:
            centre = resize_centred(kspace, [min(size, _CENTRE) for size in kspace.shape[1:]])
            self._mixing = principal_coils(coil_signal(centre))[0][:_VIRTUAL_COILS]
            parts = map(self._mixing.matmul, parts)
        samples = torch.cat(list(parts))
        self.scale = float(max(map(abs, torch.view_as_real(samples).aminmax()))) or 1.0
        torch.view_as_real(samples).div_(self.scale)
        self.profiles, self.power = profiles(samples), power(samples).sum(1)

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
        return float(self.power.sum(1).numpy().sum(dtype=float))

    def beside(self, step: tuple[int, int]) -> Tensor:
        """For each line, the number of the line that lies `step` (z, y) further, or -1."""
        places, shape = self.places + torch.tensor(step), torch.tensor(self._numbers.shape)
        inside = ((places >= 0) & (places < shape)).all(1)
        return self._numbers[*(places % shape).T].where(inside, -1)

    def nearest(self, place: Tensor, count: int) -> Tensor:
        """The numbers of the lines nearest to a (z, y), the nearest first."""
        return (self.places - place).square().sum(1).argsort(stable=True)[:count]


def whole_lines(kspace: Tensor, mask: Tensor) -> Readouts | None:
    """The lines of `mask` `[z, y, x]` that are as long as any, or None if there are too few."""
    columns = mask.flatten(0, 1).any(0).nonzero()[:, 0]
    if len(columns) < 2 * FEWEST:
        return None
    span = slice(int(columns[0]), int(columns[-1]) + 1)
    places = mask[..., span].all(-1).nonzero()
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


def energies(lines: Tensor) -> Tensor:
    """The energy `[line]` of `[line, ...]`."""
    return torch.view_as_real(lines).square().flatten(1).sum(1)


def strips(lines: Tensor, width: int) -> Tensor:
    """`[line, coil, x]` as `[strip, coil, line × x]`, with zeros to fill the last strip."""
    if spare := -lines.shape[-1] % width:
        lines = torch.nn.functional.pad(lines, (0, spare))
    return lines.unflatten(-1, (-1, width)).permute(2, 1, 0, 3).flatten(2)


def covariances(lines: Tensor, width: int, trust: Tensor | float = 1.0) -> Tensor:
    """`[strip, coil, coil]` of the lines `[line, coil, x]`, with a mean diagonal of 1.

    The stronger half of the lines count alike, so that neither the centre nor damage rules.
    """
    energy = energies(lines)
    weights = (trust / energy.clamp_min(energy.median() + 1e-20)).sqrt()
    blocks = strips(lines * weights[:, None, None], width)
    covariance = blocks @ blocks.mH
    return covariance / (covariance.diagonal(dim1=1, dim2=2).real.mean() + 1e-20)


def mixed(matrices: Tensor, lines: Tensor, width: int) -> Tensor:
    """`[line, coil, x]`, with the coils of each strip mixed by its matrix `[strip, new, coil]`."""
    blocks = (matrices @ strips(lines, width)).unflatten(2, (len(lines), width))
    return blocks.permute(2, 1, 0, 3).flatten(2)[..., : lines.shape[-1]]
