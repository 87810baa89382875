"""The Cartesian encoding on the compiled kernels, which keeps only the measured columns."""

import torch
from torch import Tensor

from gadgets.kernels.encoding import ColumnEncoder, PackedMaps, RowFilter
from gadgets.kernels.fourier import Plan, plan
from gadgets.kernels.library import suits
from gadgets.lazy import cached_property
from gadgets.mri.encoding import CartesianEncoding
from gadgets.mri.fourier import PLANE, to_image


class Pattern:
    """A centred bool `mask`, `[y, x]` or `[1, x]`, as the kernels take it.

    Attributes:
        across, down: the transforms along x and y.
        columns: those with a sample, as torch's FFT numbers them.
        broken: how many have gaps. They come first, and only they are transformed along y.
    """

    def __init__(self, mask: Tensor, across: Plan, down: Plan) -> None:
        self.mask, self.across, self.down = mask, across, down
        shifted = torch.fft.ifftshift(mask, dim=PLANE)
        whole = shifted.all(0)
        broken = (shifted.any(0) & ~whole).nonzero()[:, 0]
        self.columns, self.broken = torch.cat([broken, whole.nonzero()[:, 0]]), len(broken)
        self._gaps = (
            RowFilter(shifted[down.frequencies][:, broken].T, down) if len(broken) else None
        )

    def along_y(self, samples: Tensor, forward: bool, inverse: bool) -> Tensor:
        """`RowFilter.apply` on the broken columns of `samples`, which it overwrites."""
        return self._gaps.apply(samples, forward, inverse) if self._gaps else samples

    @classmethod
    def of(cls, mask: Tensor) -> "Pattern | None":
        """None if the kernels have no transform of this size."""
        down, across = map(plan, mask.shape)
        return cls(mask, across, down) if down and across else None


class CompiledEncoding:
    """`CartesianEncoding` for one `pattern`, with samples `[batch, coil, column, y]`.

    The frames of a series pass their `maps` as `packed` too, and so share one copy.
    """

    lipschitz = 1.0

    def __init__(
        self, maps: Tensor, pattern: Pattern, real: bool = False, packed: PackedMaps | None = None
    ) -> None:
        self._maps, self._pattern, self._real, self._packed = maps, pattern, real, packed
        self.rows_apart = len(pattern.mask) == 1 and not real

    @cached_property
    def _encoder(self) -> ColumnEncoder:
        packed = self._packed or PackedMaps(self._maps)
        return ColumnEncoder(packed, self._pattern.columns, self._pattern.across)

    @cached_property
    def _twin(self) -> CartesianEncoding:
        """For gradients and float64."""
        return CartesianEncoding(self._maps, self._pattern.mask[None], self._real)

    def samples(self, kspace: Tensor) -> Tensor:
        """Centred k-space `[batch, coil, y, x]`, zero where unmeasured, as `forward` orders it."""
        columns, width = self._pattern.columns, kspace.shape[-1]
        measured = kspace.mT.index_select(-2, (columns + width // 2) % width)
        # The image's centre is not at index 0, and that shift is a phase for each column.
        turns = (columns * (width // 2) % width).double()[:, None] / width
        shift = torch.exp(-2j * torch.pi * turns).to(kspace.dtype)
        return self._pattern.along_y(to_image(measured, (-1,)).mul_(shift), True, False)

    def forward(self, image: Tensor) -> Tensor:
        pattern = self._pattern
        if suits(image):
            return pattern.along_y(self._encoder.forward(image), True, False)
        samples = self._twin.forward(image).mT.index_select(-2, pattern.columns)
        if len(pattern.mask) == 1:
            return samples
        broken, whole = samples.tensor_split([pattern.broken], -2)
        whole = torch.fft.ifft(whole, norm="ortho") if whole.numel() else whole
        return torch.cat([broken[..., pattern.down.frequencies], whole], -2)

    def adjoint(self, samples: Tensor) -> Tensor:
        pattern = self._pattern
        if suits(samples):
            if pattern.broken:
                samples = pattern.along_y(samples.clone(), False, True)
            return self._finish(self._encoder.adjoint(samples))
        if len(pattern.mask) > 1:
            broken, whole = samples.tensor_split([pattern.broken], -2)
            whole = torch.fft.fft(whole, norm="ortho") if whole.numel() else whole
            samples = torch.cat([broken[..., pattern.down.frequencies.argsort()], whole], -2)
        grid = samples.new_zeros(*samples.shape[:2], *self._maps.shape[-2:])
        return self._twin.adjoint(grid.index_copy(-1, pattern.columns, samples.mT))

    def normal(self, image: Tensor) -> Tensor:
        if not suits(image):
            return self._twin.normal(image)
        if not self._pattern.broken:
            return self._finish(self._encoder.normal(image))
        masked = self._pattern.along_y(self._encoder.forward(image), True, True)
        return self._finish(self._encoder.adjoint(masked))

    def solve_rows(self, gradient: Tensor, goals: Tensor) -> Tensor:
        """`ColumnEncoder.solve`, if `rows_apart`."""
        return self._encoder.solve(gradient, goals)

    def _finish(self, image: Tensor) -> Tensor:
        return image.real.to(image.dtype) if self._real else image
