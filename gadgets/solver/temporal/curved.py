"""A series off the grid, with spokes or interleaves of its own in each frame."""

from collections.abc import Sequence

import torch
from torch import Tensor

from gadgets.mri.encoding import Encoding
from gadgets.solver.measurements import Measurement
from gadgets.solver.measurements.cartesian import CartesianMeasurement
from gadgets.solver.measurements.curved import CurvedMeasurement, CurvedSampling
from gadgets.solver.temporal.cartesian import CartesianSeries
from gadgets.solver.temporal.series import Witness


class CurvedSeries:
    """A `Series` of `frames`, each a batch of one, with the same maps and grid."""

    def __init__(self, frames: Sequence[CurvedMeasurement]) -> None:
        self._frames, first = frames, frames[0]
        points = torch.cat([frame.sampling.points for frame in frames])
        values = torch.cat([frame.values for frame in frames], dim=-1)
        together = CurvedSampling(points, first.sampling.grid, first.sampling.shape)
        self.average: Measurement = together.measurement(values, first.maps)
        self.missing = sum(frame.missing for frame in frames) / len(frames)

    def encodings(self, maps: Tensor) -> list[Encoding]:
        return [frame.encoding(maps) for frame in self._frames]

    def samples(self, scale: Tensor) -> list[Tensor]:
        return [frame.samples(scale) for frame in self._frames]

    def coil_images(self, frame: int, image: Tensor, share: float) -> Tensor:
        return self._frames[frame].coil_images(image, share)

    def rehearsal(
        self, images: Tensor, noise: Tensor, whole: bool, witness: Witness
    ) -> CartesianSeries:
        kspaces, masks = [], []
        for seed, (frame, image) in enumerate(zip(self._frames, images, strict=True)):
            rehearsal = frame.rehearsal(image[None], noise, whole, seed)
            witness(rehearsal.coil_images, frame.maps)
            assert isinstance(rehearsal.measurement, CartesianMeasurement)
            kspaces.append(rehearsal.measurement.kspace[0])
            masks.append(rehearsal.measurement.mask)
        return CartesianSeries(kspaces, masks, self.average.maps[0], may_turn=False)
