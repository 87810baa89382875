"""The denoiser of a series with nothing learnt: shift-invariant wavelet shrinkage along time."""

from torch import Tensor

from gadgets.mri.algebra import power
from gadgets.solver.shrinkage import invariant_shrinkage
from gadgets.solver.temporal.metric import smoothed

# Thresholds as shares of the level. Time tells much more than space.
_IN_TIME, _IN_SPACE = 0.3, 0.1
# Averaging two frames lowers white noise by this much.
_COARSER = 0.7
_LONGEST_GAP = 8
_MOMENTUM = 0.3


def shrink_in_time(frames: Tensor, threshold: Tensor, gap: int = 1) -> Tensor:
    """Shrinks the changes of complex `[frame, ..., y, x]` over `gap` frames, and over longer."""
    if gap >= len(frames) or gap > _LONGEST_GAP:
        return frames
    low = (frames + frames.roll(gap, 0)) / 2
    change = frames - low
    # Neighbouring pixels move together, and noise does not.
    size = smoothed(power(change), (-1, -2))
    change *= (1 - threshold * (size + 1e-20).rsqrt()).clamp_min(0)
    low = shrink_in_time(low, threshold * _COARSER, 2 * gap)
    return (low + change + (low - change).roll(-gap, 0)) / 2


class SeriesShrinkage:
    """Takes the network's place for frames `[frame, set, y, x]`, with momentum."""

    def __init__(self) -> None:
        self._previous: Tensor | None = None

    def __call__(self, frames: Tensor, level: Tensor) -> Tensor:
        previous, self._previous = self._previous, frames
        if previous is not None:
            frames = frames + _MOMENTUM * (frames - previous)
        frames = shrink_in_time(frames, _IN_TIME * level)
        for frame in frames:  # one at a time, which stays in the cache
            frame.copy_(invariant_shrinkage(frame, _IN_SPACE * level, levels=2))
        return frames
