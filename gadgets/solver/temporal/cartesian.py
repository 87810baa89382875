"""A series on a grid, with a mask for each frame."""

from collections.abc import Sequence

import torch
from torch import Tensor

from gadgets.mri.encoding import Encoding, through_maps
from gadgets.mri.fourier import to_kspace
from gadgets.solver.measurements import Measurement
from gadgets.solver.measurements.cartesian import CartesianMeasurement
from gadgets.solver.measurements.moving import moved_mask, strips
from gadgets.solver.temporal.encoding import Packing, frame_encodings
from gadgets.solver.temporal.series import Witness


def averaged(kspaces: Sequence[Tensor], masks: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """The mean of each sample over the frames that measured it, and where any did."""
    total, counts = torch.zeros_like(kspaces[0]), torch.stack(list(masks)).sum(0)
    for kspace in kspaces:
        total += kspace
    return total / counts.clamp_min(1).to(total.device), counts > 0


class CartesianSeries:
    """A `Series` of centred `kspaces` `[coil, y, x]`, each zero outside its mask `[y, x]`.

    Args:
        masks: on the host.
        maps: `[set, coil, y, x]`.
        may_turn: the axes are swapped if aliasing then runs along the last, as for one image.
    """

    def __init__(
        self,
        kspaces: Sequence[Tensor],
        masks: Sequence[Tensor],
        maps: Tensor,
        may_turn: bool = True,
    ) -> None:
        stacked = torch.stack(list(masks))
        transposed = may_turn and bool(stacked.diff(dim=1).sum() > stacked.diff(dim=2).sum())
        if transposed:
            kspaces, stacked, maps = [kspace.mT for kspace in kspaces], stacked.mT, maps.mT
        mean, union = averaged(kspaces, stacked.unbind())
        self.average: Measurement = CartesianMeasurement(mean[None], union, maps[None], transposed)
        self.missing = 1 - int(stacked.sum()) / stacked.numel()
        self._masks, self._lines = stacked, bool((stacked == stacked[:, :1]).all())
        self._packings = [
            Packing(mask[:1] if self._lines else mask, maps.device) for mask in stacked
        ]
        self._samples = [
            packing.of_kspace(kspace[None])
            for packing, kspace in zip(self._packings, kspaces, strict=True)
        ]

    def encodings(self, maps: Tensor) -> list[Encoding]:
        return frame_encodings(maps, self._packings)

    def samples(self, scale: Tensor) -> list[Tensor]:
        return [samples * (1 / scale) for samples in self._samples]

    def coil_images(self, frame: int, image: Tensor, share: float) -> Tensor:
        packing, inferred = self._packings[frame], through_maps(self.average.maps, image)
        return inferred + share * packing.spread(self._samples[frame] - packing.measure(inferred))

    def rehearsal(
        self, images: Tensor, noise: Tensor, whole: bool, witness: Witness
    ) -> "CartesianSeries":
        random = torch.Generator().manual_seed(0)
        # Whole lines leave the rows uncoupled, so some can stand for all.
        rows: Tensor | slice = slice(None)
        if self._lines and not whole:
            rows = _strips_through_motion(images)
        maps, kspaces, masks = self.average.maps[..., rows, :], [], []
        for image, packing, samples, mask in zip(
            images, self._packings, self._samples, self._masks, strict=True
        ):
            inferred = through_maps(maps, image[None, :, rows])
            draw = torch.randn(inferred.shape, dtype=inferred.dtype, generator=random)
            noisy = inferred + noise * draw.to(inferred.device)
            coil_images = noisy + packing.spread(samples[:, :, rows] - packing.measure(noisy))
            witness(coil_images, maps)
            masks.append(moved_mask(mask[rows]))
            kspaces.append(to_kspace(coil_images[0]) * masks[-1].to(maps.device))
        return CartesianSeries(kspaces, masks, maps[0], may_turn=False)


def _strips_through_motion(images: Tensor) -> Tensor:
    """Evenly spread strips of `[frame, set, y, x]`, placed so that they cannot miss the heart."""
    sizes = images.abs()
    rows = strips(sizes.amax((0, 1, 3)).cpu())
    busiest = int((sizes / sizes.max().clamp_min(1e-30)).var(0).sum((0, 2)).argmax())
    runs = rows.tensor_split(((rows.diff() != 1).nonzero()[:, 0] + 1).tolist())
    offset = min((busiest - int(run.median()) for run in runs), key=abs)
    return (rows + offset) % images.shape[-2]
