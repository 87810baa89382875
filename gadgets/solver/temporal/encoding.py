"""The encoding of a series: each frame has its own sampling, and all share the maps."""

from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from gadgets.kernels.encoding import PackedMaps
from gadgets.kernels.library import suits
from gadgets.mri.compiled import CompiledEncoding, Pattern
from gadgets.mri.encoding import Encoding, through_maps
from gadgets.mri.fourier import PLANE, to_image


class SeriesEncoding:
    """The `frames`' encodings side by side. Their samples, `counts` each, share the last axis.

    `checkpoint` is called before each frame, and may raise to cancel.
    """

    def __init__(
        self, frames: Sequence[Encoding], counts: Sequence[int], checkpoint: Callable[[], None]
    ) -> None:
        self._frames, self._counts, self._checkpoint = frames, list(counts), checkpoint
        self.lipschitz = max(frame.lipschitz for frame in frames)

    def forward(self, image: Tensor) -> Tensor:
        parts = image.chunk(len(self._frames), 1)
        return torch.cat([frame.forward(part) for frame, part in self._with(parts)], dim=-1)

    def adjoint(self, samples: Tensor) -> Tensor:
        parts = samples.split(self._counts, -1)
        return torch.cat([frame.adjoint(part) for frame, part in self._with(parts)], dim=1)

    def normal(self, image: Tensor) -> Tensor:
        parts = image.chunk(len(self._frames), 1)
        return torch.cat([frame.normal(part) for frame, part in self._with(parts)], dim=1)

    def _with(self, parts: Sequence[Tensor]) -> Iterator[tuple[Encoding, Tensor]]:
        for pair in zip(self._frames, parts, strict=True):
            self._checkpoint()
            yield pair


class Packing:
    """Keeps only the measured samples of a frame, which a series has too many of to pad.

    Args:
        pattern: bool and centred. `[y, x]`, or `[1, x]` when whole columns are sampled.
    """

    def __init__(self, pattern: Tensor, device: torch.device) -> None:
        self.pattern = pattern
        self._axes = (-1,) if len(pattern) == 1 else PLANE
        shifted = torch.fft.ifftshift(pattern, dim=PLANE)
        self._places = shifted.flatten().nonzero()[:, 0].to(device)
        self._mask = shifted.to(device, torch.complex64)
        self.count = len(self._places)

    def of_kspace(self, kspace: Tensor) -> Tensor:
        """The samples of centred `kspace` `[1, coil, y, x]`."""
        return self.measure(to_image(kspace))

    def measure(self, coil_images: Tensor) -> Tensor:
        """`[1, coil, y, x]` to samples `[1, coil, y, column]`, or `[1, coil, 1, point]`."""
        spectrum = torch.fft.fftn(coil_images, dim=self._axes, norm="ortho")
        spectrum = spectrum.reshape(*spectrum.shape[:2], -1, self._mask.numel())
        return spectrum.gather(-1, self._places.expand(*spectrum.shape[:-1], -1))

    def spread(self, samples: Tensor) -> Tensor:
        """The adjoint of `measure`."""
        spectrum = samples.new_zeros(*samples.shape[:-1], self._mask.numel())
        spectrum.scatter_(-1, self._places.expand(samples.shape), samples)
        spectrum = spectrum.view(*samples.shape[:2], -1, self._mask.shape[1])
        return torch.fft.ifftn(spectrum, dim=self._axes, norm="ortho")

    def project(self, coil_images: Tensor) -> Tensor:
        """`spread` of `measure`."""
        spectrum = torch.fft.fftn(coil_images, dim=self._axes, norm="ortho").mul_(self._mask)
        return torch.fft.ifftn(spectrum, dim=self._axes, norm="ortho")


class PackedEncoding:
    """One Cartesian frame. `maps` `[1, set, coil, y, x]` and their `conjugates` are not copied."""

    lipschitz = 1.0

    def __init__(self, maps: Tensor, conjugates: Tensor, packing: Packing) -> None:
        self._maps, self._conjugates, self._packing = maps, conjugates, packing

    def forward(self, image: Tensor) -> Tensor:
        return self._packing.measure(through_maps(self._maps, image))

    def adjoint(self, samples: Tensor) -> Tensor:
        return self._combine(self._packing.spread(samples))

    def normal(self, image: Tensor) -> Tensor:
        return self._combine(self._packing.project(through_maps(self._maps, image)))

    def _combine(self, coil_images: Tensor) -> Tensor:
        first, *others = self._conjugates.unbind(1)
        later = [(coil_images * maps).sum(1) for maps in others]
        # In place, which spares the cache a copy.
        return torch.stack([coil_images.mul_(first).sum(1), *later], dim=1)


class CompiledFrame:
    """`PackedEncoding` of whole columns on the compiled kernels."""

    lipschitz = 1.0

    def __init__(self, encoding: CompiledEncoding) -> None:
        self._encoding = encoding

    def forward(self, image: Tensor) -> Tensor:
        return self._encoding.forward(image).mT

    def adjoint(self, samples: Tensor) -> Tensor:
        return self._encoding.adjoint(samples.mT)

    def normal(self, image: Tensor) -> Tensor:
        return self._encoding.normal(image)


def frame_encodings(maps: Tensor, packings: Sequence[Packing]) -> list[Encoding]:
    """An encoding for each of `packings`; all share `maps` `[1, set, coil, y, x]`."""
    maps = maps.contiguous()
    if suits(maps) and all(len(each.pattern) == 1 and each.count for each in packings):
        patterns = [pattern for each in packings if (pattern := Pattern.of(each.pattern))]
        if patterns:  # All have one width, so it is all of them or none.
            packed = PackedMaps(maps)
            return [CompiledFrame(CompiledEncoding(maps, one, packed=packed)) for one in patterns]
    conjugates = maps.conj_physical()
    return [PackedEncoding(maps, conjugates, packing) for packing in packings]
