"""The network module: a denoiser's proposal for the next image."""

from collections.abc import Callable

import torch
from torch import Tensor

from gadgets.solver.architectures import Memory
from gadgets.solver.problem import Problem
from gadgets.solver.shrinkage import SECOND_SET_SHARE, ShrinkageDenoiser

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
        self._shrinkage = ShrinkageDenoiser(SECOND_SET_SHARE)

    def __call__(self, images: Tensor, level: Tensor) -> Tensor:
        estimates = []
        for view, memory in enumerate(self._memories):
            shown = to_view(images[:, 0], view)
            estimate, self._memories[view] = self._network(shown, level, self._noise, memory)
            estimates.append(from_view(estimate, view))
        first = (torch.stack(estimates).mean(0) if len(estimates) > 1 else estimates[0])[:, None]
        # A view that recalled its own estimate would take the others' dissent for a correction by
        # the data, and amplify it until the iteration diverges.
        self._memories = [
            memory and (to_view(first[:, 0], view), memory[1])
            for view, memory in enumerate(self._memories)
        ]
        if images.shape[1] == 1:
            return first
        # The second set holds only what the first leaves over, which looks like no anatomy.
        return torch.cat([first, self._shrinkage(images[:, 1:], level)], dim=1)
