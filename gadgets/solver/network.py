"""The network module: a denoiser's proposal for the next image."""

from collections.abc import Callable

import torch
from torch import Tensor

from gadgets.solver.architectures import Memory
from gadgets.solver.problem import Problem

#: From images `[batch, set, y, x]` and the level `[batch]` to better images.
Denoiser = Callable[[Tensor, Tensor], Tensor]
Network = Callable[[Tensor, Tensor, Tensor, Memory], tuple[Tensor, Memory]]


def to_view(images: Tensor, view: int) -> Tensor:
    """One of eight mirrored, conjugated and shifted copies; view 0 is the image itself."""
    return _mirror(images, view).roll((view, 3 * view % 8), (-2, -1)) if view else images


def from_view(images: Tensor, view: int) -> Tensor:
    return _mirror(images.roll((-view, -(3 * view % 8)), (-2, -1)), view) if view else images


def _mirror(images: Tensor, view: int) -> Tensor:
    images = images.flip([axis for axis, bit in ((-1, 1), (-2, 2)) if view & bit])
    return images.conj_physical() if view.bit_count() % 2 else images


class NetworkDenoiser:
    """A network over one reconstruction, with its memory, averaged over `views` of the image."""

    def __init__(self, network: Network, problem: Problem, views: int = 1) -> None:
        self._network = network
        self._noise = problem.noise
        self._memories: list[Memory] = [None] * views

    def __call__(self, images: Tensor, level: Tensor) -> Tensor:
        batch, sets = images.shape[:2]
        level, noise = (x[:, None].expand(batch, sets).flatten() for x in (level, self._noise))
        total = torch.zeros_like(images)
        for view, memory in enumerate(self._memories):
            shown = to_view(images.flatten(0, 1), view)
            estimate, self._memories[view] = self._network(shown, level, noise, memory)
            total += from_view(estimate, view).view_as(total)
        return total / len(self._memories)
