"""The message that carries the frames of a series from the buffer gadget to the solver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import torch

from gadgets.stages.messages import KSpaceBuffer
from gadgets.stream.bundles import Bundle


@dataclass(frozen=True)
class KSpaceSeries(Bundle):
    """Frames of one slice that are solved together. It is one message, so a cluster can take it.

    Attributes:
        parts: the frames in the order of time, on one grid, with the same coils and maps.
        wanted: the indices of those that become images. The others only lend their data.
        counter: "phase" or "repetition", which numbers them.
    """

    parts: tuple[KSpaceBuffer, ...]
    wanted: tuple[int, ...]
    counter: str

    def regrouped(self, outcomes: Sequence[Sequence[object]]) -> Iterator[object]:
        frames = [one for made in outcomes for one in made if isinstance(one, KSpaceBuffer)]
        one_each = len(frames) == len(outcomes) and all(len(made) == 1 for made in outcomes)
        if one_each and len(frames) > 1 and all(_alike(frames[0], other) for other in frames):
            yield replace(self, parts=_on_one_grid(frames))
        else:
            yield from (one for index in self.wanted for one in outcomes[index])

    def numbers(self) -> list[int]:
        """The value of `counter` for each frame."""
        return [int(frame.line["idx"][self.counter]) for frame in self.parts]


def _alike(one: KSpaceBuffer, other: KSpaceBuffer) -> bool:
    def form(buffer: KSpaceBuffer) -> tuple[object, ...]:
        grid = buffer.data.shape[2:] if buffer.trajectory is None else buffer.trajectory.shape
        return buffer.data.shape[:2], buffer.trajectory is None, grid, buffer.field_of_view

    if form(one) != form(other) or one.data.shape[1] > 1:
        return False
    if one.maps is None or other.maps is None:
        return one.maps is other.maps
    return torch.equal(one.maps, other.maps)


def _on_one_grid(frames: Sequence[KSpaceBuffer]) -> tuple[KSpaceBuffer, ...]:
    """Each frame's few spokes tell differently how far the anatomy reaches; the farthest counts."""
    grids = [frame.trajectory.grid for frame in frames if frame.trajectory]
    if not grids:
        return tuple(frames)
    grid = max(rows for rows, _ in grids), max(columns for _, columns in grids)
    return tuple(
        replace(frame, trajectory=frame.trajectory and replace(frame.trajectory, grid=grid))
        for frame in frames
    )
