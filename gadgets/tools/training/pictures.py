"""Training pictures: the user's slices, varied in size, contrast and orientation."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from random import Random

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from gadgets.errors import InputError
from gadgets.files.reading.pictures import is_image_file, read_images
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.phantoms import smooth_phase

SMALLEST_SIDE = 32


def log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def new_seed(random: Random) -> int:
    return random.getrandbits(31)


def complex_noise(random: Random, shape: tuple[int, ...]) -> Tensor:
    """Noise whose complex RMS is 1."""
    generator = torch.Generator().manual_seed(new_seed(random))
    return torch.randn(shape, dtype=torch.complex64, generator=generator)


def window(random: Random, picture: Tensor, rows: int, columns: int) -> tuple[slice, slice]:
    """A random part of `picture`, at most `rows` × `columns`, that is rarely just air."""
    spans = []
    for size, whole in zip((rows, columns), picture.shape, strict=True):
        room = max(0, whole - size)
        first = round(random.triangular(0, room))
        spans.append(slice(first, first + size))
    return spans[0], spans[1]


def read_stacks(paths: Iterable[Path]) -> Iterator[Tensor]:
    """The images `[n, y, x]` of each file, and of the image files anywhere in each folder."""
    for path in paths:
        for file in filter(is_image_file, sorted(path.rglob("*"))) if path.is_dir() else [path]:
            yield torch.from_numpy(read_images(file))


class Pictures:
    """Draws float32 `[y, x]` pictures whose bright tissue is near 1."""

    def __init__(self, stacks: Iterable[Tensor]) -> None:
        self._slices = [picture for stack in stacks for picture in _usable_slices(stack)]
        if not self._slices:
            raise InputError(
                f"found no usable image; give finite, non-empty ones of at least "
                f"{SMALLEST_SIDE}×{SMALLEST_SIDE} pixels"
            )

    def __len__(self) -> int:
        return len(self._slices)

    def draw(self, random: Random, sides: tuple[int, int], phantoms: float = 0.0) -> Tensor:
        """A picture whose longer side is within `sides`; a share `phantoms` are ellipses."""
        side = random.randint(*sides)
        if random.random() < phantoms:
            return _ellipses(random, side)
        picture = random.choice(self._slices).float() ** log_uniform(random, 0.75, 1.35)
        if random.random() < 0.25:
            picture = _other_contrast(random, picture)
        picture = _shrink(random, picture, side)
        picture = picture * torch.exp(0.15 * smooth_phase(picture.shape, new_seed(random)))
        picture = picture.flip([axis for axis in (0, 1) if random.random() < 0.5])
        return picture.T if random.random() < 0.5 else picture


def _usable_slices(stack: Tensor) -> Iterator[Tensor]:
    """The slices of `[n, y, x]` that show something; an isotropic volume gives all three cuts."""
    if min(stack.shape[1:]) < SMALLEST_SIDE or not stack.isfinite().all():
        return
    cuts = [stack]
    if len(stack) >= 128 and stack.diff(dim=0).abs().mean() < 2 * stack.diff(dim=1).abs().mean():
        cuts = [stack.movedim(axis, 0)[::2] for axis in range(3)]
    for cut in cuts:
        peaks = cut[:, ::2, ::2].flatten(1).quantile(0.99, dim=1)
        for picture, peak in zip(cut, peaks, strict=True):
            if peak > 0.25 * peaks.max():
                yield (picture / peak).clamp(0, 100).half()


def _shrink(random: Random, picture: Tensor, side: int) -> Tensor:
    factor = min(1.0, side / max(picture.shape))
    shape = [max(SMALLEST_SIDE, round(size * factor)) for size in picture.shape]
    if random.random() < 0.25:
        return interpolate(picture[None, None], shape, mode="bicubic", antialias=True)[0, 0].abs()
    # Cutting k-space is how a scanner lowers the resolution, ringing included.
    return to_image(resize_centred(to_kspace(picture), shape)).abs() * factor


def _other_contrast(random: Random, picture: Tensor) -> Tensor:
    """Tissues change their order of brightness, as under another sequence; air stays dark."""
    knots = torch.tensor([0.0, *(random.uniform(0.2, 1.1) for _ in range(3)), 1.3])
    position = (picture * 3).clamp(0, 3.999)
    return torch.lerp(knots[position.long()], knots[position.long() + 1], position.frac())


def _ellipses(random: Random, side: int) -> Tensor:
    """A test object: flat regions with sharp edges, which anatomy does not teach."""
    fine = side * random.choice([1, 2])
    y, x = torch.meshgrid(torch.linspace(-1, 1, fine), torch.linspace(-1, 1, fine), indexing="ij")
    picture = torch.zeros(fine, fine)
    outline = (random.uniform(0.6, 0.95), random.uniform(0.6, 0.95))
    shapes = [(0.0, 0.0, *(size * shell for size in outline)) for shell in (1, 0.93)]
    for _ in range(random.randint(5, 25)):
        sizes = (log_uniform(random, 0.015, 0.3) for _ in range(2))
        shapes.append((random.uniform(-0.5, 0.5), random.uniform(-0.5, 0.5), *sizes))
    for down, across, height, width in shapes:
        slant = random.uniform(-1, 1) * (across != 0)
        inside = ((y - down + slant * x) / height) ** 2 + ((x - across) / width) ** 2 < 1
        picture[inside] = random.uniform(0.05, 1)
    return _shrink(random, picture / picture.max(), side)
