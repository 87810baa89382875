"""The network module for a series."""

from functools import partial

import torch
from torch import Tensor

from gadgets.solver.network import Network, NetworkDenoiser
from gadgets.solver.temporal.problem import SeriesProblem
from gadgets.solver.temporal.shrinkage import SeriesShrinkage


class SeriesDenoiser:
    """A `Denoiser` by a `TemporalNetwork`, or by shrinkage without one."""

    def __init__(self, network: Network | None, problem: SeriesProblem, views: int) -> None:
        self._frames, self._shrinkage = problem.frames, SeriesShrinkage()
        # A second set of maps covers only where the object folds.
        folded = problem.support[0].unflatten(0, (self._frames, -1))[0, 1:].any(0)
        self._fold = folded.any(1).nonzero(), folded.any(0).nonzero()[:, 0]
        self._network = None
        if network is not None:
            cancellable = partial(network, checkpoint=problem.checkpoint)  # type: ignore[call-arg]
            self._network = NetworkDenoiser(cancellable, problem, views)

    def __call__(self, images: Tensor, level: Tensor) -> Tensor:
        frames = images[0].unflatten(0, (self._frames, -1))
        if self._network is None:
            return self._shrinkage(frames, level).reshape(images.shape)
        denoised = self._network(frames[:, :1], level)
        if frames.shape[1] > 1:  # As for one image, the second set looks like no anatomy.
            second, (rows, columns) = torch.zeros_like(frames[:, 1:]), self._fold
            second[..., rows, columns] = self._shrinkage(frames[:, 1:, rows, columns], level)
            denoised = torch.cat([denoised, second], dim=1)
        return denoised.reshape(images.shape)
