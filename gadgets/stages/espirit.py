"""The gadget that finds the coils' sensitivity maps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from gadgets.compute.memory import batch_size, halving
from gadgets.mri.calibration import calibration_region, plane_mask
from gadgets.mri.compression import principal_coils
from gadgets.mri.espirit import EspiritSettings, espirit_planes, working_bytes
from gadgets.mri.fourier import resize_centred
from gadgets.solver.refilling import ENOUGH_LINES, GRID, refilled, refilling_pays
from gadgets.stages.known_maps import KnownMaps
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.admission import ScreeningGadget
from gadgets.stages.recon.coils import shared_signal, whitened
from gadgets.stages.recon.curved import CurvedPlanes
from gadgets.stages.recon.planes import kspace_planes, to_volume, with_noise_level
from gadgets.stages.temporal.calibration import average_of, whitened_like, with_maps_of
from gadgets.stages.temporal.message import KSpaceSeries
from gadgets.stream.properties import Property

Item = TypeVar("Item")

_DEFAULT = EspiritSettings()


class EspiritGadget(ScreeningGadget):
    """Estimates sensitivity maps by ESPIRiT, from the fully sampled centre that it finds in the
    reference or else in the data. One coil needs no maps. A scan without noise lines is first
    whitened by the noise in its data."""

    handles = (KSpaceBuffer, KSpaceSeries)

    calibration_size = Property(24, "The most samples an axis to calibrate on.", 6, 64)
    kernel = Property(_DEFAULT.kernel, "Kernel width; less is used with few lines.", 2, 10)
    threshold = Property(
        _DEFAULT.threshold,
        "Singular values below this share of the largest are dropped, as are those of noise.",
        0.001,
        0.5,
    )
    crop = Property(
        _DEFAULT.crop,
        "Maps are zero where the eigenvalue is below this and there is no signal.",
        0,
        1,
    )
    sets = Property(
        _DEFAULT.sets,
        "Sets of maps; auto adds the second where the object folds into the field of view.",
        choices=("auto", "1", "2"),
    )
    second_pass = Property(
        True,
        "With under 16 central lines, fill the centre from a coarse image and calibrate again.",
    )

    @cached_property
    def _known(self) -> KnownMaps:
        return KnownMaps()

    def process(self, message: KSpaceBuffer | KSpaceSeries) -> Iterator[object]:
        first = message.parts[0] if isinstance(message, KSpaceSeries) else message
        if first.maps is not None or len(first.data) == 1:
            yield message
        elif isinstance(message, KSpaceSeries):
            yield self._series_with_maps(message)
        else:
            yield self._with_maps(*next(self.each(self._prepare, [message])))

    def _series_with_maps(self, series: KSpaceSeries) -> KSpaceSeries:
        frames = list(self.each(self.admit, series.parts))
        model, virtual_coil = next(self.each(self._prepare, [frames[len(frames) // 2]]))
        frames = list(self.each(lambda frame: whitened_like(frame, model), frames))
        average = self._with_maps(next(self.each(average_of, [frames])), virtual_coil)
        return replace(series, parts=tuple(with_maps_of(frame, average) for frame in frames))

    def _with_maps(self, buffer: KSpaceBuffer, virtual_coil: Tensor) -> KSpaceBuffer:
        depth, rows, columns = buffer.data.shape[1:]
        shape = (rows, columns) if depth == 1 else (depth, rows)
        if buffer.trajectory:
            shape = buffer.trajectory.grid
        # Motion between averaged frames leaves ghosts in the reference, which look like a fold.
        averaged = buffer.meta.get("CSMRI_Calibration") == ["interleaved"]
        sets = "1" if averaged and self.sets == "auto" else self.sets
        settings = EspiritSettings(self.kernel, self.threshold, self.crop, sets)
        blocks = self._widened(buffer, self._calibration_blocks(buffer), settings, virtual_coil)
        find = partial(self._maps, blocks, shape, settings, virtual_coil)
        if buffer.reference is None:
            maps = find()
        else:  # Only a reference can serve several images.
            inputs = (*blocks, virtual_coil, torch.tensor([*shape, averaged]))
            maps = self._known.maps(int(buffer.line["idx"]["slice"]), inputs, find)
        meta = {**buffer.meta, "CSMRI_MapSets": [str(maps.shape[1])]}
        maps = maps.movedim(0, 2) if buffer.trajectory else to_volume(maps, depth)
        return replace(buffer, maps=maps, reference=None, meta=meta)

    def _maps(
        self,
        blocks: Sequence[Tensor],
        shape: tuple[int, int],
        settings: EspiritSettings,
        virtual_coil: Tensor,
    ) -> Tensor:
        """`[plane, set, coil, row, column]`; the second set is zero in planes that need none."""

        def find(batch: Sequence[Tensor]) -> list[Tensor]:
            return list(espirit_planes(torch.stack(list(batch)), shape, settings, virtual_coil))

        found = self._in_batches(find, blocks, working_bytes(blocks[0].shape, shape))
        return next(found)[None] if len(blocks) == 1 else _gathered(found, len(blocks))

    def _in_batches(
        self,
        work: Callable[[Sequence[Item]], list[Tensor]],
        planes: Sequence[Item],
        bytes_each: int,
    ) -> Iterator[Tensor]:
        """A GPU takes as many planes at once as fit, and a core takes one."""
        size = 1 if self.target.type == "cpu" else batch_size(self.target, bytes_each)
        batches = [planes[first : first + size] for first in range(0, len(planes), size)]
        return chain.from_iterable(self.each(partial(halving, work), batches))

    def _prepare(self, buffer: KSpaceBuffer) -> tuple[KSpaceBuffer, Tensor]:
        """The buffer whitened, and the coil `[coil]` that its slice's phases are relative to."""
        buffer = self.admit(buffer)
        virtual_coil = principal_coils(shared_signal(buffer))[0][0]
        white = whitened(buffer)
        if white.colouring is buffer.colouring or white.colouring is None:
            return white, virtual_coil
        return white, virtual_coil @ white.colouring

    def _widened(
        self,
        buffer: KSpaceBuffer,
        blocks: Sequence[Tensor],
        settings: EspiritSettings,
        virtual_coil: Tensor,
    ) -> Sequence[Tensor]:
        """`blocks` after a first calibration has filled the centre around them, where that pays."""
        if buffer.trajectory or not self.second_pass or min(blocks[0].shape[1:]) >= ENOUGH_LINES:
            return blocks
        mask = torch.from_numpy(plane_mask(buffer.mask.cpu()))
        grid = min(GRID, mask.shape[0]), min(GRID, mask.shape[1])
        mask = resize_centred(mask, grid)
        if not refilling_pays(mask, len(buffer.data)):
            return blocks
        flat = buffer.data.shape[1] == 1
        centres = kspace_planes(
            resize_centred(buffer.data, grid if flat else (*grid, buffer.data.shape[-1]))
        )
        noise = with_noise_level(buffer).noise_level or 0.0
        size = [min(self.calibration_size, side) for side in grid]

        def widen(batch: Sequence[tuple[Tensor, Tensor]]) -> list[Tensor]:
            block, centre = (torch.stack(parts) for parts in zip(*batch, strict=True))
            maps = espirit_planes(block, grid, settings, virtual_coil)
            return list(resize_centred(refilled(centre, mask, maps, noise), size))

        pairs = list(zip(blocks, centres, strict=True))
        return list(self._in_batches(widen, pairs, working_bytes(blocks[0].shape, grid)))

    def _calibration_blocks(self, buffer: KSpaceBuffer) -> Sequence[Tensor]:
        """Fully sampled k-space `[coil, row, column]` for each plane."""
        if buffer.trajectory:
            return CurvedPlanes(buffer).calibration_blocks(self.calibration_size, self.each)
        source, mask = buffer.data, buffer.mask
        if buffer.reference is not None:
            source = buffer.reference
            mask = (source != 0).any(0)
        volume = buffer.data.shape[1] > 1
        if not volume:
            centre = source.shape[1] // 2
            source, mask = source[:, centre : centre + 1], mask[centre : centre + 1]
        elif len(mask) == 1:  # a flat reference must not pass for a slice
            source, mask = (resize_centred(x, (3, *mask.shape[1:])) for x in (source, mask))
        down, across = calibration_region(plane_mask(mask.cpu()), [self.calibration_size] * 2)
        if not volume:
            return [source[:, 0, down, across]]
        block = resize_centred(source[:, down, across], buffer.data.shape[-1:])
        return kspace_planes(block).unbind()


def _gathered(planes: Iterator[Tensor], count: int) -> Tensor:
    """`count` maps `[set, coil, row, column]` as one tensor; a missing second set is zero."""
    first = next(planes)
    shape = (2, count, *first.shape[1:])
    # NumPy's zeros cost nothing until they are touched, so neither does a set that stays zero.
    maps = (
        torch.from_numpy(np.zeros(shape, np.complex64)) if first.is_cpu else first.new_zeros(shape)
    )
    most = 1
    for index, sets in enumerate(chain([first], planes)):
        maps[: len(sets), index], most = sets, max(most, len(sets))
    return (maps[:most] if first.is_cpu or most == 2 else maps[:1].clone()).movedim(0, 1)
