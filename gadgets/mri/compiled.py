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
        across, down: the transforms along x and y; whole columns need none along y.
        columns: those with a sample, in the order of torch's FFT.
    """

    def __init__(self, mask: Tensor, across: Plan, down: Plan | None) -> None:
        self.mask, self.across, self.down = mask, across, down
        shifted = torch.fft.ifftshift(mask, dim=PLANE)
        self.columns = shifted.any(0).nonzero()[:, 0]
        self.points = down and RowFilter(shifted[down.frequencies][:, self.columns].T, down)

    @classmethod
    def of(cls, mask: Tensor) -> "Pattern | None":
        """None if the kernels have no transform of this size."""
        down, across = map(plan, mask.shape)
        if down is None or across is None:
            return None
        return cls(mask, across, down if len(mask) > 1 else None)


class CompiledEncoding:
    """`CartesianEncoding` for one `pattern`, with samples `[batch, coil, column, y]`.

    The frames of a series pass their `maps` as `packed` too, and so share one copy.
    """

    lipschitz = 1.0

    def __init__(
        self, maps: Tensor, pattern: Pattern, real: bool = False, packed: PackedMaps | None = None
    ) -> None:
        self._maps, self._pattern, self._real, self._packed = maps, pattern, real, packed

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
        return self._along_y(to_image(measured, (-1,)).mul_(shift), True, False)

    def forward(self, image: Tensor) -> Tensor:
        if suits(image):
            return self._along_y(self._encoder.forward(image), True, False)
        samples = self._twin.forward(image).mT.index_select(-2, self._pattern.columns)
        return samples[..., self._pattern.down.frequencies] if self._pattern.down else samples

    def adjoint(self, samples: Tensor) -> Tensor:
        if suits(samples):
            return self._finish(self._encoder.adjoint(self._along_y(samples, False, True)))
        if self._pattern.down:
            samples = samples[..., self._pattern.down.frequencies.argsort()]
        grid = samples.new_zeros(*samples.shape[:2], *self._maps.shape[-2:])
        return self._twin.adjoint(grid.index_copy(-1, self._pattern.columns, samples.mT))

    def normal(self, image: Tensor) -> Tensor:
        if not suits(image):
            return self._twin.normal(image)
        if not self._pattern.points:
            return self._finish(self._encoder.normal(image))
        masked = self._along_y(self._encoder.forward(image), True, True)
        return self._finish(self._encoder.adjoint(masked))

    def _along_y(self, samples: Tensor, forward: bool, inverse: bool) -> Tensor:
        points = self._pattern.points
        return points(samples, forward, inverse) if points else samples

    def _finish(self, image: Tensor) -> Tensor:
        return image.real.to(image.dtype) if self._real else image
