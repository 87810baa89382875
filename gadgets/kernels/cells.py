"""The U-Net's way in and out, for images `[batch, y, x]`; `solver/cells.py` defines both."""

import torch
from torch import Tensor

from gadgets.kernels.library import call, plain, rounded_up


def to_planes(image: Tensor, previous: Tensor | None, constants: Tensor) -> Tensor:
    batch, height, width = _cells(image)
    planes = constants.new_empty(batch, height, width, 20, dtype=torch.float32)
    earlier = None if previous is None else plain(previous, image.shape)
    given = (plain(image), earlier, plain(constants.float(), (batch, 2)))
    call("to_planes", *given, planes, *image.shape, height, width, scratch=4 * width)
    return planes.permute(0, 3, 1, 2)


def changed(image: Tensor, changes: Tensor) -> Tensor:
    result, cells = image.new_empty(image.shape), _cells(image)
    changes = plain(changes.float().permute(0, 2, 3, 1), (*cells, 8))
    call("changed", plain(image), changes, result, *image.shape, *cells[1:])
    return result


def _cells(image: Tensor) -> tuple[int, int, int]:
    batch, rows, columns = image.shape
    return batch, rounded_up(rows, 8) // 2, rounded_up(columns, 8) // 2
