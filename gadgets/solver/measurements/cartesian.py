"""Samples on a grid, under a mask."""

import torch
from torch import Tensor

from gadgets.kernels.library import suits
from gadgets.lazy import cached_property
from gadgets.mri.algebra import per_image
from gadgets.mri.compiled import CompiledEncoding, Pattern
from gadgets.mri.encoding import CartesianEncoding, through_maps
from gadgets.mri.folds import coherent_folds
from gadgets.mri.fourier import PLANE, gaussian_window, resize_centred, to_image, to_kspace
from gadgets.solver.energy import Energy
from gadgets.solver.measurements import PHASE_BANDWIDTH, Rehearsal
from gadgets.solver.measurements.moving import ease, moved_mask, strips, thinned
from gadgets.solver.measurements.unfolding import unfold

# Samples an axis that the smooth phase needs at the centre of k-space.
_CENTRE = 5


class CartesianSampling:
    """A mask: bool `[y, x]` and centred. Keep it on the host, where reading makes no GPU wait."""

    def __init__(self, mask: Tensor) -> None:
        self.mask = mask
        self.key = mask.numpy().tobytes()
        self.count = int(mask.sum())
        self.acceleration = mask.numel() / max(1, self.count)

    @cached_property
    def places(self) -> Tensor:
        """Where the measured samples lie in the flattened mask, int64 `[point]`."""
        return self.mask.flatten().nonzero()[:, 0]

    def on_grid(self, samples: Tensor) -> Tensor:
        """`[batch, coil, y, x]` of that, or of only the measured samples `[batch, coil, point]`."""
        if samples.dim() == 4:
            return samples
        grid = samples.new_zeros(*samples.shape[:2], self.mask.numel())
        places = self.places.to(samples.device, non_blocking=True)
        return grid.index_copy_(2, places, samples).unflatten(2, self.mask.shape)

    def measurement(self, samples: Tensor, maps: Tensor) -> "CartesianMeasurement":
        samples = self.on_grid(samples)
        # The FFT is fastest along the last axis, and the networks learn one direction of aliasing.
        if self.mask.diff(dim=0).sum() > self.mask.diff(dim=1).sum():
            return CartesianMeasurement(samples.mT, self.mask.mT, maps.mT, transposed=True)
        return CartesianMeasurement(samples, self.mask, maps)

    @cached_property
    def folds(self) -> int:
        return coherent_folds(self.mask.numpy())


class CartesianMeasurement:
    """A `Measurement` of centred `kspace` `[batch, coil, y, x]`, zero outside `mask` `[y, x]`."""

    patience = 4

    def __init__(
        self, kspace: Tensor, mask: Tensor, maps: Tensor, transposed: bool = False
    ) -> None:
        self.kspace, self.mask, self.maps = kspace.contiguous(), mask, maps.contiguous()
        self.transposed = transposed
        self.count = int(mask.sum())
        self.missing = 1 - self.count / mask.numel()
        pattern = mask[:1] if bool((mask == mask[:1]).all()) else mask
        self._pattern = pattern[None].to(kspace.device, non_blocking=True)
        # Whole lines leave the rows uncoupled, and need no transform along y.
        self._axes = PLANE if len(pattern) > 1 else (-1,)
        self._compiled = Pattern.of(pattern) if self.count and suits(kspace, maps) else None

    @cached_property
    def _measured(self) -> Tensor:
        """The samples, back in the image along the axis that is not one of `_axes`."""
        return self.kspace if self._axes == PLANE else to_image(self.kspace, (-2,))

    def encoding(self, maps: Tensor, real: bool = False) -> CartesianEncoding | CompiledEncoding:
        if self._compiled:
            return CompiledEncoding(maps, self._compiled, real)
        return CartesianEncoding(maps, self._pattern, real)

    def samples(self, scale: Tensor) -> Tensor:
        return self.encoding(self.maps).samples(self.kspace * per_image(1 / scale))

    def start(self, energy: Energy, zero_filled: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        # Blurring the coil images, not their combination, undoes any phase in the maps too.
        window = gaussian_window(self.kspace, PHASE_BANDWIDTH)
        if self.maps.shape[2] == 1 or resize_centred(self.mask, (_CENTRE, _CENTRE)).all():
            encoding = self.encoding(self.maps)
            return zero_filled, encoding.adjoint(encoding.samples(self.kspace * window))
        start = unfold(energy, zero_filled, noise)
        coil_images = to_image(to_kspace(through_maps(self.maps, start)) * window)
        return start, (self.maps.conj() * coil_images[:, None]).sum(2)

    def for_iterations(self, energy: Energy, start: Tensor) -> Energy:
        return energy

    def coil_images(self, images: Tensor, share: float) -> Tensor:
        inferred = through_maps(self.maps, images)
        if not share:
            return inferred
        weights = (share * self._pattern).to(inferred.dtype)
        return to_image(to_kspace(inferred, self._axes).lerp_(self._measured, weights), self._axes)

    def rehearsal(self, images: Tensor, noise: Tensor, whole: bool) -> Rehearsal:
        random = torch.Generator().manual_seed(0)
        rows: Tensor | slice = slice(None)
        mask = self.mask
        if not whole:
            rows = strips(images.abs().amax((0, 1, 3)).cpu())
        maps = self.maps[..., rows, :]
        if self._axes == PLANE:
            inferred, measured = through_maps(self.maps, images), to_image(self._measured)
            coil_images = self._filled(inferred, measured, noise, random)[..., rows, :]
        else:
            inferred = through_maps(maps, images[..., rows, :])
            measured = to_image(self._measured[..., rows, :], self._axes)
            coil_images = self._filled(inferred, measured, noise, random)
        moved = moved_mask(thinned(mask, coil_images.shape[-2]))
        kspace = to_kspace(coil_images) * moved.to(coil_images.device)
        measurement = CartesianMeasurement(kspace, moved, maps)
        return Rehearsal(measurement, coil_images, ease(mask, whole))

    def _filled(
        self, inferred: Tensor, measured: Tensor, noise: Tensor, random: torch.Generator
    ) -> Tensor:
        """Coil images of the measured samples, and of the inferred others with fresh noise."""
        draw = torch.randn(inferred.shape[1:], dtype=inferred.dtype, generator=random)
        others = to_kspace(inferred) + per_image(noise) * draw.to(inferred.device)
        return measured + to_image(others * ~self._pattern)
