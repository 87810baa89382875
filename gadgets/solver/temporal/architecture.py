"""The network that sees time."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, leaky_relu, pad

from gadgets.solver.convolution import Convolution

_PARTS = 8  # real and imaginary, of 2×2 pixels
_BLENDS = 5
_SLOPE = 0.05


class _Block(nn.Module):
    """A convolution in space, then one over a frame and those `gap` before and after it."""

    def __init__(self, width: int, gap: int = 1) -> None:
        super().__init__()
        self.space, self._gap = Convolution(width, width), gap
        self.time = nn.Conv2d(width, width, (3, 1), dilation=(gap, 1), bias=False)

    def forward(self, features: Tensor) -> Tensor:
        frames, width, rows, columns = features.shape
        hidden = self.space(features, slope=_SLOPE).permute(0, 2, 3, 1)
        circle = torch.arange(-self._gap, frames + self._gap, device=features.device) % frames
        # With channels last, frames and pixels are the two axes of a plane without a copy.
        plane = hidden.index_select(0, circle).view(1, -1, rows * columns, width)
        mixed = self.time(plane.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        return mixed.reshape(frames, rows, columns, width).permute(0, 3, 1, 2) + features


class TemporalNetwork(nn.Module):
    """Denoises the frames `[frame, y, x]` of one series, and remembers its last call.

    Beside a correction, it predicts for each place how much to take from the frames before and
    after, from the mean of all, and from what the data changed since its last call. Averaging what
    stands still is then one number to learn, and motion is kept by leaving that number at zero.
    It is called as the other networks are, with `level` and `noise` of shape `[1]`. A long series
    takes seconds, so it calls `checkpoint` on the way, which may raise to cancel.
    """

    def __init__(self) -> None:
        super().__init__()
        fine, coarse = 32, 48
        self.head = Convolution(4 * _PARTS, fine)
        self.recall = Convolution(fine, fine, 1)
        self.encode, self.decode = _Block(fine), _Block(fine)
        self.down = Convolution(fine, coarse, 2)
        self.near, self.far = _Block(coarse), _Block(coarse, gap=2)
        self.overall = Convolution(coarse, coarse)
        self.up = Convolution(coarse, fine, 1)
        self.tail = Convolution(fine, 2 * _PARTS)
        for weight in (self.tail.weight, self.recall.weight):
            nn.init.zeros_(weight)

    def forward(
        self,
        image: Tensor,
        level: Tensor,
        noise: Tensor,
        memory: tuple[Tensor, Tensor] | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        cells = _to_cells(image)
        correction = torch.zeros_like(cells) if memory is None else cells - _to_cells(memory[0])
        mean = cells.mean(0, keepdim=True)
        motion = cells - mean
        fine = self.head(self._planes(mean, motion, correction, level, noise).permute(0, 3, 1, 2))
        if memory is not None:
            fine = self.recall(memory[1], fine)
        checkpoint()
        fine = self.encode(fine)
        checkpoint()
        coarse = self.near(self.down(fine))
        coarse = coarse + self.overall(leaky_relu(coarse, _SLOPE).mean(0, keepdim=True))
        fine = self.decode(fine + interpolate(self.up(self.far(coarse)), scale_factor=2.0))
        checkpoint()
        output = self.tail(fine).permute(0, 2, 3, 1).float()
        shares = output[..., _PARTS : _PARTS + _BLENDS].tanh().split(1, dim=-1)
        before, after = cells.roll(1, 0) - cells, cells.roll(-1, 0) - cells
        blends = (before, after, motion, correction, correction.mean(0, keepdim=True))
        estimate = torch.add(cells, output[..., :_PARTS], alpha=0.05)
        for share, blend, reach in zip(shares, blends, (0.5, 0.5, 1, 1, 3), strict=True):
            estimate = torch.addcmul(estimate, share, blend, value=reach)
        denoised = _from_cells(estimate, image.shape)
        # Bounded, so that no number of iterations can make the recurrence blow up.
        return denoised, (denoised, fine.clamp(-4, 4))

    @staticmethod
    def _planes(
        mean: Tensor, motion: Tensor, correction: Tensor, level: Tensor, noise: Tensor
    ) -> Tensor:
        """The input `[frame, y, x, channel]`, each part scaled to about the same size."""
        pixels = mean.unflatten(-1, (4, 2))
        smooth = avg_pool2d(pixels.mean(-2).permute(0, 3, 1, 2), 3, 1, 1, count_include_pad=False)
        smooth = smooth.permute(0, 2, 3, 1)
        spreads = [
            0.25 * (1 + part.square().mean(0, keepdim=True).mean(-1, keepdim=True) * gain).log()
            for part, gain in ((motion, 1e4), (motion - motion.roll(1, 0), 1e4), (correction, 1e5))
        ]
        told = (3 * level, 10 * noise, torch.full_like(level, 0.3))
        constants = [value.expand_as(spreads[0]) for value in told]
        detail = 4 * (pixels - smooth[..., None, :]).flatten(-2)
        still = torch.cat([detail, 0.3 * smooth, *spreads, *constants], dim=-1)
        return torch.cat([8 * motion, 16 * correction, still.expand(len(motion), -1, -1, -1)], -1)


def _to_cells(image: Tensor) -> Tensor:
    """Complex `[frame, y, x]` as real `[frame, y / 2, x / 2, part]`, padded to even sizes."""
    frames, rows, columns = image.shape
    parts = torch.view_as_real(image.resolve_conj())
    if rows % 4 or columns % 4:
        padding = (0, -columns % 4, 0, -rows % 4)
        parts = pad(parts.permute(0, 3, 1, 2), padding, mode="replicate").permute(0, 2, 3, 1)
    parts = parts.reshape(frames, parts.shape[1] // 2, 2, parts.shape[2] // 2, 4)
    return parts.transpose(2, 3).flatten(-2)


def _from_cells(cells: Tensor, shape: torch.Size) -> Tensor:
    frames, rows, columns = cells.shape[:3]
    parts = cells.unflatten(-1, (2, 4)).transpose(2, 3).reshape(frames, 2 * rows, 2 * columns, 2)
    return torch.view_as_complex(parts)[:, : shape[1], : shape[2]]
