"""A buffer as independent 2D problems: the slice itself, or the ky-kz planes of a volume."""

from dataclasses import dataclass, replace
from typing import Literal

import torch
from torch import Tensor

from gadgets.errors import ConfigError
from gadgets.lazy import cached_property
from gadgets.mri.calibration import plane_mask
from gadgets.mri.compression import CENTRE, coil_signal
from gadgets.mri.fourier import resize_centred, to_image
from gadgets.mri.metrics import OBJECT
from gadgets.mri.noise import estimate_noise, quietest_samples
from gadgets.solver.measurements import Sampling
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.openness import spare_iterations
from gadgets.solver.problem import intensity_scale
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.curved import CurvedPlanes

# A volume is rehearsed on one of this many planes; a thin one on strips of each.
_REHEARSED_EVERY, _THIN = 7, 21


@dataclass(frozen=True)
class Plane:
    """One 2D problem.

    Attributes:
        samples: complex64 `[coil, ...]`, as `sampling` takes them.
        maps: complex64 `[set, coil, row, column]`.
        noise: RMS of the complex noise in a sample, as a scalar tensor.
        scale: the intensity that the solver takes as 1, as a scalar tensor.
        slice: the buffer's slice counter.
        leads: this plane reports its buffer's progress.
        colouring: as in `KSpaceBuffer`.
        rehearsed: how much of the plane the error estimate rehearses, if any.
        spare: the iterations that its buffer can do without.
    """

    samples: Tensor
    sampling: Sampling
    maps: Tensor
    noise: Tensor
    scale: Tensor
    slice: int
    leads: bool
    colouring: Tensor | None
    rehearsed: Literal["whole", "strips"] | None
    spare: int = 0

    def kind(self) -> tuple[torch.Size, bytes, bool, int]:
        """Planes of one kind can be solved as a batch."""
        return self.maps.shape, self.sampling.key, self.colouring is None, self.spare

    def working_bytes(self, views: int) -> int:
        """An upper estimate of the solver's memory: copies of the coil data, and the network."""
        return 12 * self.maps.nbytes + self.maps[0, 0].numel() * (1200 + 64 * views)


class CartesianPlanes:
    """The planes of a buffer on a grid. `CurvedPlanes` does the same off it."""

    #: The noise in a sample as the solver takes it, over that in the buffer's.
    noise_gain = 1.0

    def __init__(self, buffer: KSpaceBuffer) -> None:
        self._buffer = buffer

    @cached_property
    def sampling(self) -> CartesianSampling:
        return CartesianSampling(torch.from_numpy(plane_mask(self._buffer.mask.cpu())))

    def samples(self) -> Tensor:
        """`[plane, coil, ...]`. Of a volume, whose planes are a copy, only what was measured."""
        data = self._buffer.data
        if data.shape[1] == 1:
            return kspace_planes(data)
        places = self.sampling.places.to(data.device)
        planes = data.new_empty(data.shape[-1], len(data), len(places))
        for coil, kspace in enumerate(data):
            planes[:, coil] = to_image(kspace.flatten(0, 1)[places], (-1,)).T
        return planes

    def maps(self) -> Tensor:
        """`[plane, set, coil, row, column]`; ones if the buffer has none."""
        maps = self._buffer.maps
        return image_planes(torch.ones_like(self._buffer.data[None]) if maps is None else maps)

    def combined(self, samples: Tensor, maps: Tensor) -> Tensor:
        """The zero-filled image of one plane, through one set of maps."""
        return (maps.conj() * to_image(self.sampling.on_grid(samples[None])[0])).sum(0)

    def noise_level(self) -> float:
        """An estimate from the data, in their units."""
        return estimate_noise(self._buffer.data, self._buffer.mask.cpu())

    def quietest(self) -> Tensor:
        """Samples `[coil, n]` that hold next to no signal."""
        return quietest_samples(self._buffer.data, self._buffer.mask.cpu())

    def coil_signal(self) -> Tensor:
        """Σ x xᴴ over the centre of k-space; the rest would add mostly noise."""
        data, reference = self._buffer.data, self._buffer.reference
        source = data if reference is None else reference.to(data.device)
        return coil_signal(resize_centred(source, [min(size, CENTRE) for size in source.shape[1:]]))

    def volume(self, images: Tensor) -> Tensor:
        """The solver's images `[plane, row, column]` as `[z, y, x]` over the field of view."""
        return to_volume(images, self._buffer.data.shape[1])


def planes_of(buffer: KSpaceBuffer) -> CartesianPlanes | CurvedPlanes:
    return CartesianPlanes(buffer) if buffer.trajectory is None else CurvedPlanes(buffer)


def split_planes(buffer: KSpaceBuffer) -> list[Plane]:
    """The planes of a buffer that has its noise level, and maps unless it has one coil."""
    coils = len(buffer.data)
    if buffer.maps is None and coils > 1:
        raise ConfigError(f"{coils} coils need maps; put EspiritGadget before IterativeReconGadget")
    planes = planes_of(buffer)
    sampling, kspace, maps = planes.sampling, planes.samples(), planes.maps()
    # One scale for all, or planes of mere noise would be blown up to look like anatomy.
    combined = [planes.combined(data, sets[0]) for sets, data in zip(maps, kspace, strict=True)]
    scale = intensity_scale(torch.stack(combined)[None])[0]
    noise = torch.full_like(scale, (buffer.noise_level or 0.0) * planes.noise_gain)
    number = int(buffer.line["idx"]["slice"])
    colouring = buffer.colouring
    if colouring is not None:  # A plugin may have changed the coils since.
        colouring = colouring.to(scale.device) if len(colouring) == coils else None
    rehearsed = _rehearsed(combined)
    return [
        Plane(
            samples,
            sampling,
            _without_empty_set(sets),
            noise,
            scale,
            number,
            index == len(kspace) // 2,
            colouring,
            rehearsed.get(index),
        )
        for index, (samples, sets) in enumerate(zip(kspace, maps, strict=True))
    ]


def with_spare_iterations(planes: list[Plane]) -> list[Plane]:
    """The planes of one buffer. The hardest of three decides, so that a volume has one schedule."""
    sampling, shown = planes[0].sampling, [plane for plane in planes if plane.rehearsed]
    if not isinstance(sampling, CartesianSampling):
        return planes
    asked = {quarter * len(shown) // 4 for quarter in (1, 2, 3)}
    spare = min(spare_iterations(sampling, shown[index].maps) for index in asked)
    return [replace(plane, spare=spare) for plane in planes]


def _without_empty_set(maps: Tensor) -> Tensor:
    """Many planes of a volume miss its fold. A GPU keeps the set, or they would make no batch."""
    return maps[:1] if len(maps) == 2 and maps.is_cpu and not maps[1].any() else maps


def _rehearsed(images: list[Tensor]) -> dict[int, Literal["whole", "strips"]]:
    """The planes that stand for all, evenly spread over those that show the object."""
    if len(images) < _THIN:
        return dict.fromkeys(range(len(images)), "strips")
    peaks = torch.stack([image.abs().max() for image in images])
    shown = (peaks >= OBJECT * peaks.max()).nonzero()[:, 0].tolist() or [0]
    first = (len(shown) - 1) % _REHEARSED_EVERY // 2
    return dict.fromkeys(shown[first::_REHEARSED_EVERY], "whole")


def kspace_planes(data: Tensor) -> Tensor:
    """k-space `[coil, z, y, x]` as `[plane, coil, row, column]`.

    The readout of a volume is fully sampled, so its inverse FFT separates the planes.
    """
    if data.shape[1] == 1:
        return data.movedim(1, 0)
    planes = data.new_empty(data.shape[-1], *data.shape[:-1])
    for coil, kspace in enumerate(data):  # one at a time, to keep the FFT's copies small
        planes[:, coil] = to_image(kspace, (-1,)).movedim(-1, 0)
    return planes


def image_planes(volume: Tensor) -> Tensor:
    """A view of `[..., z, y, x]` in image space as `[plane, ..., row, column]`."""
    return volume.movedim(-3 if volume.shape[-3] == 1 else -1, 0)


def to_volume(planes: Tensor, depth: int) -> Tensor:
    """The inverse of `image_planes`, for a volume with `depth` as its z."""
    return planes.movedim(0, -3 if depth == 1 else -1)


def with_noise_level(buffer: KSpaceBuffer) -> KSpaceBuffer:
    """`buffer` with its noise level, estimated from the data if it was not measured."""
    if buffer.noise_level is not None:
        return buffer
    return replace(buffer, noise_level=planes_of(buffer).noise_level())
