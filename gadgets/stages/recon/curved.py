"""A radial or spiral buffer as 2D problems: the slice itself, or the slices of a stack."""

import math
from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor

from gadgets.lazy import cached_property
from gadgets.mri.compression import CENTRE, coil_signal
from gadgets.mri.curved.centre import Centre
from gadgets.mri.curved.transform import Nufft
from gadgets.mri.fourier import resize_centred, to_image
from gadgets.mri.noise import noise_level
from gadgets.solver.measurements.curved import CurvedSampling
from gadgets.stages.messages import KSpaceBuffer

_MOST_QUIET, _RADIUS_STEPS = 8192, 997

#: Applies work to every item, as `ComputeGadget.each` does.
Each = Callable[[Callable[[Tensor], Tensor], Sequence[Tensor]], Iterable[Tensor]]


class CurvedPlanes:
    """The planes of a buffer that has a `trajectory`, as `CartesianPlanes` documents them."""

    def __init__(self, buffer: KSpaceBuffer) -> None:
        assert buffer.trajectory is not None
        self._buffer, self._trajectory = buffer, buffer.trajectory
        self._measured = buffer.mask.cpu().any(0)
        self._points = self._trajectory.points[self._measured]
        # From the data's units to those of a transform that is unitary on the solver's grid.
        self._gain = math.sqrt(self._trajectory.pixels / math.prod(self._trajectory.grid))

    @cached_property
    def sampling(self) -> CurvedSampling:
        return CurvedSampling(self._points, self._trajectory.grid, self._trajectory.shape)

    @property
    def noise_gain(self) -> float:
        return self._gain * self.sampling.noise_gain

    def samples(self) -> Tensor:
        """`[plane, coil, point]`. Partitions are Cartesian, so an inverse FFT separates them."""
        data = self._buffer.data
        planes = data.new_empty(data.shape[1], len(data), len(self._points))
        for coil, kspace in enumerate(data):  # one at a time, to keep the copies small
            planes[:, coil] = to_image(kspace[:, self._measured], (0,)) * self._gain
        return planes

    def maps(self) -> Tensor:
        data, maps = self._buffer.data, self._buffer.maps
        if maps is None:
            return data.new_ones(data.shape[1], 1, 1, *self._trajectory.grid)
        return resize_centred(maps, self._trajectory.grid).movedim(2, 0)

    def combined(self, samples: Tensor, maps: Tensor) -> Tensor:
        weighted = samples * self.sampling.weights.to(samples.device)
        coil_images = Nufft(self._points, self._trajectory.grid, precision=1e-3).adjoint(weighted)
        return (maps.conj() * coil_images).sum(0)

    def noise_level(self) -> float:
        return noise_level(self.quietest())

    def quietest(self) -> Tensor:
        """The outermost samples of the last partition."""
        partition = int(self._buffer.mask.flatten(1).any(1).nonzero()[-1])
        # Rounded, so that the last digit of a trajectory cannot change the choice.
        radii = (torch.linalg.vector_norm(self._points, dim=1) * _RADIUS_STEPS).round()
        count = min(_MOST_QUIET, max(len(radii) // 4, 8 * len(self._buffer.data)), len(radii))
        outer = radii >= radii.topk(count).values[-1]
        return self._buffer.data[:, partition][:, self._measured][:, outer]

    def coil_signal(self) -> Tensor:
        cycles = self._trajectory.points * torch.tensor(self._trajectory.shape[::-1])
        central = self._measured & (torch.linalg.vector_norm(cycles, dim=-1) < CENTRE / 2 - 0.01)
        return coil_signal(self._buffer.data[:, self._buffer.data.shape[1] // 2][:, central])

    def volume(self, images: Tensor) -> Tensor:
        return resize_centred(images, self._trajectory.shape)

    def calibration_blocks(self, size: int, each: Each) -> list[Tensor]:
        """For each plane, Cartesian k-space `[coil, y, x]` of the solver's grid, at its centre."""
        centre = Centre(self._points, self._trajectory.grid, self._buffer.data.device)
        return list(each(lambda samples: centre.block(samples, size), self.samples().unbind()))
