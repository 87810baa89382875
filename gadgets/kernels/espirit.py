"""The work of ESPIRiT that is done at every pixel; `mri/espirit/` documents it."""

import torch
from torch import Tensor

from gadgets.kernels.library import call, library, plain


def eigenvectors(
    samples: Tensor,
    weights: tuple[Tensor, Tensor],
    images: Tensor,
    steps: int,
    shift: float,
    least_second: float | None,
) -> tuple[Tensor, Tensor]:
    """Vectors `[set, plane, coil, y, x]` and values `[set, plane, 1, y, x]`.

    `samples` is `[plane, node down, node across, coil, coil]`, the real `weights` are `[y, node]`
    and `[x, node]`, and `images` is `[plane, coil, y, x]`.
    """
    planes, coils, height, width = images.shape
    down, across = samples.shape[1:3]
    sets = 1 if least_second is None else 2
    vectors = images.new_empty(sets, *images.shape)
    values = images.new_empty(sets, planes, 1, height, width, dtype=torch.float32)
    given = (
        plain(samples, (planes, down, across, coils, coils)),
        plain(weights[0].float(), (height, down)),
        plain(weights[1].float().T, (across, width)),
        plain(images),
    )
    sizes = (sets, *images.shape, down, across, steps)
    scratch = library().lanes * (2 * coils * (coils + 4) + across) + 2 * across * coils**2
    least = float(least_second or 0)
    call("eigenvectors", *given, vectors, values, *sizes, float(shift), least, scratch=scratch)
    return vectors, values


def finish_maps(vectors: Tensor, weights: Tensor | None, seen: Tensor, virtual: Tensor) -> Tensor:
    """Maps `[plane, coil, y, x]` of `vectors` `[plane, coil, row, x]` and `weights` `[y, row]`."""
    planes, coils, rows, width = vectors.shape
    height = rows if weights is None else len(weights)
    maps = vectors.new_empty(planes, coils, height, width)
    given = (
        plain(vectors),
        None if weights is None else plain(weights.float(), (height, rows)),
        plain(seen.float(), (planes, 1, height, width)),
        plain(virtual, (coils,)),
    )
    scratch = 2 * library().lanes * coils
    call("finish_maps", *given, maps, planes, coils, rows, height, width, scratch=scratch)
    return maps
