"""The U-Net's way in and out. It works on cells of 2×2 pixels, of an image padded to eights.

Trained weights depend on every factor here, and `kernels/source/cells.cpp` repeats them.
"""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad, pixel_shuffle, pixel_unshuffle

from gadgets.kernels import cells
from gadgets.kernels.library import suits

#: The channels that `to_planes` makes, and those that `changed` takes.
PLANES, CHANGES = 20, 8


def to_planes(image: Tensor, previous: Tensor | None, constants: Tensor) -> Tensor:
    """`[batch, PLANES, y, x]`: detail, the correction since `previous`, brightness and `constants`.

    The images are complex `[batch, y, x]`, and `constants` is `[batch, 2]`.
    """
    if suits(image, image if previous is None else previous) and not constants.requires_grad:
        return cells.to_planes(image, previous, constants)
    rows, columns = image.shape[-2:]
    correction = torch.zeros_like(image) if previous is None else 8 * (image - previous)
    parts = torch.stack([image.real, image.imag, correction.real, correction.imag], dim=1)
    parts = pad(parts, (0, -columns % 8, 0, -rows % 8), mode="replicate")
    pixels, corrections = pixel_unshuffle(parts, 2).chunk(2, dim=1)
    pixels = pixels.unflatten(1, (2, 4))
    # Brightness dwarfs detail, and would switch whole layers off if it came in at full size.
    mean = avg_pool2d(pixels.mean(2), 3, stride=1, padding=1, count_include_pad=False)
    detail = 4 * (pixels - mean[:, :, None]).flatten(1, 2)
    told = constants[:, :, None, None].expand_as(mean)
    planes = torch.cat([detail, corrections, 0.3 * mean, told], dim=1)
    return planes.contiguous(memory_format=torch.channels_last)


def changed(image: Tensor, changes: Tensor) -> Tensor:
    """`image` `[batch, y, x]` plus a tenth of `changes` `[batch, CHANGES, y, x]`."""
    if suits(image) and not changes.requires_grad:
        return cells.changed(image, changes)
    parts = pixel_shuffle(changes, 2)[..., : image.shape[-2], : image.shape[-1]].float()
    return image + 0.1 * torch.complex(parts[:, 0], parts[:, 1])
