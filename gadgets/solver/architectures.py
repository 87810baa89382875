"""The denoising networks.

Each takes complex images `[batch, y, x]` of any size on a scale of about 0 to 1, the schedule's
`level` and the scan's `noise` (both `[batch]`, on that scale), and what it remembers of its
previous call. It returns its estimate and its new memory.
"""

import torch
from torch import Tensor, nn

from gadgets.solver.cells import CHANGES, PLANES, changed, to_planes
from gadgets.solver.convolution import Convolution
from gadgets.solver.temporal.architecture import TemporalNetwork

Memory = tuple[Tensor, Tensor] | None


def _channels(image: Tensor) -> Tensor:
    return torch.view_as_real(image).permute(0, 3, 1, 2)


def _image(channels: Tensor) -> Tensor:
    return torch.complex(channels[:, 0].float(), channels[:, 1].float())


def _with_constant(planes: Tensor, constant: Tensor) -> Tensor:
    filled = constant.view(-1, 1, 1, 1).expand_as(planes[:, :1])
    return torch.cat([planes, filled], dim=1).contiguous(memory_format=torch.channels_last)


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = Convolution(width, width), Convolution(width, width)

    def forward(self, features: Tensor) -> Tensor:
        return self.second(self.first(features, slope=0.05), features)


class UNet(nn.Module):
    """A small bias-free U-Net behind a 2× pixel-unshuffle, which remembers its last call.

    The memory holds the last estimate, which shows the network what the data corrected since,
    and the last features, so that a few passes add up to one deep network.
    """

    def __init__(self) -> None:
        super().__init__()
        fine, middle, coarse = 32, 64, 96
        self.head = Convolution(PLANES, fine)
        self.recall = Convolution(fine, fine, 1)
        self.encode_fine, self.decode_fine = _Block(fine), _Block(fine)
        self.encode_middle, self.decode_middle = _Block(middle), _Block(middle)
        self.bottom = _Block(coarse)
        self.down_middle = Convolution(fine, middle, 2)
        self.down_coarse = Convolution(middle, coarse, 2)
        self.up_middle = Convolution(coarse, middle, 1, up=2)
        self.up_fine = Convolution(middle, fine, 1, up=2)
        self.tail = Convolution(fine, CHANGES)
        # It starts as the identity, and ignores its memory until that proves useful.
        for weight in (self.tail.weight, self.recall.weight, self.head.weight[:, 8:16]):
            nn.init.zeros_(weight)

    def forward(
        self, image: Tensor, level: Tensor, noise: Tensor, memory: Memory = None
    ) -> tuple[Tensor, Memory]:
        constants = torch.stack([3 * level, 2 * noise], dim=1)
        fine = self.head(to_planes(image, None if memory is None else memory[0], constants))
        if memory is not None:
            fine = self.recall(memory[1], fine)
        fine = self.encode_fine(fine)
        middle = self.encode_middle(self.down_middle(fine))
        coarse = self.bottom(self.down_coarse(middle))
        middle = self.decode_middle(self.up_middle(coarse, middle))
        fine = self.decode_fine(self.up_fine(middle, fine))
        estimate = changed(image, self.tail(fine))
        # Bounded, so that no number of iterations can make the recurrence blow up.
        return estimate, (estimate, fine.clamp(-4, 4))


class Ircnn(nn.Module):
    """The paper's denoiser: seven dilated layers with batch normalisation, predicting the noise.

    One network that is told the level stands for the paper's 25.
    """

    def __init__(self) -> None:
        super().__init__()
        width = 64
        layers: list[nn.Module] = [nn.Conv2d(3, width, 3, padding=1), nn.ReLU(inplace=True)]
        for dilation in (2, 3, 4, 3, 2):
            dilated = nn.Conv2d(width, width, 3, padding=dilation, dilation=dilation, bias=False)
            layers += [dilated, nn.BatchNorm2d(width), nn.ReLU(inplace=True)]
        last = Convolution(width, 2)
        nn.init.zeros_(last.weight)
        self.layers = nn.Sequential(*layers, last)

    def forward(
        self, image: Tensor, level: Tensor, noise: Tensor, memory: Memory = None
    ) -> tuple[Tensor, Memory]:
        predicted = self.layers(_with_constant(_channels(image), 2 * level))
        return image - 0.1 * level.view(-1, 1, 1) * _image(predicted), None


class RicianNetwork(nn.Module):
    """The paper's two stages for a magnitude z = √((x + n₁)² + n₂²).

    The first takes n₂ out of z and so estimates |x + n₁|; the second takes n₁ out of that.
    They are one U-Net, whose memory carries the first stage's features to the second.
    """

    def __init__(self) -> None:
        super().__init__()
        self.network = UNet()

    def stages(self, magnitude: Tensor, sigma: Tensor, share: float = 1.0) -> tuple[Tensor, Tensor]:
        """The estimates of |x + n₁| and of x, both real `[batch, y, x]`.

        `share` is how much of the noise's scatter about its mean is still in `magnitude`.
        """
        level, bias = 2**0.5 * share * sigma, sigma / 2
        halfway, memory = self.network(magnitude + 0j, level, bias)
        # Through its memory, the second stage sees what the first took out.
        clean, _ = self.network(halfway.real + 0j, level, bias, (magnitude + 0j, memory[1]))
        return halfway.real, clean.real


ARCHITECTURES: dict[str, type[nn.Module]] = {
    "unet": UNet,
    "ircnn": Ircnn,
    "rician": RicianNetwork,
    "temporal": TemporalNetwork,
}
