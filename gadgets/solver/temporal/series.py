"""What the solver needs to know of a series. Each kind of sampling has a module beside this."""

from collections.abc import Callable, Sequence
from typing import Protocol

from torch import Tensor

from gadgets.mri.encoding import Encoding
from gadgets.solver.measurements import Measurement

#: Is shown each frame's coil images `[1, coil, row, x]` as full sampling would give them, and the
#: maps of those rows.
Witness = Callable[[Tensor, Tensor], None]


class Series(Protocol):
    """The samples of frames that share their maps. `Measurement` documents the terms."""

    #: The samples of all frames as those of one still image. It holds the maps and the axes.
    average: Measurement
    #: The share of k-space that a frame lacks, on average.
    missing: float

    def encodings(self, maps: Tensor) -> Sequence[Encoding]:
        """Each frame's operator for `maps`, which are the average's but for a phase."""

    def samples(self, scale: Tensor) -> Sequence[Tensor]:
        """Each frame's y over `scale` `[1]`. They differ only in the size of the last axis."""

    def coil_images(self, frame: int, image: Tensor, share: float) -> Tensor:
        """`[1, coil, y, x]` of a frame's `image` `[1, set, y, x]`, with `share` of its residual."""

    def rehearsal(self, images: Tensor, noise: Tensor, whole: bool, witness: Witness) -> "Series":
        """The same scan made again of `images` `[frame, set, y, x]`, with its patterns moved."""
