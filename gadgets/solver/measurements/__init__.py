"""What the solver needs to know of an encoding. Each kind of sampling has a module here."""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from gadgets.mri.encoding import Encoding
from gadgets.solver.energy import Energy

#: Cycles a pixel of the phase that moves into the maps: what 24 calibration lines of 240 resolve.
PHASE_BANDWIDTH = 0.025


class Measurement(Protocol):
    """The samples and maps of a batch of images that share their sampling.

    Images are `[batch, set, y, x]` in the solver's axes, which are the caller's unless
    `transposed`. White noise of RMS σ in a sample of full sampling is σ in a pixel.
    """

    #: complex64 `[batch, set, coil, y, x]`, with a spectral norm of at most 1 a pixel.
    maps: Tensor
    transposed: bool
    #: The share of k-space that was not measured. At 0 there is nothing to infer.
    missing: float
    #: The samples of one coil.
    count: int
    #: The multiple of the set conjugate-gradient steps that a hard scan may take.
    patience: int

    def encoding(self, maps: Tensor, real: bool = False) -> Encoding:
        """The operator for `maps`, which are this measurement's but for a phase."""

    def samples(self, scale: Tensor) -> Tensor:
        """y over `scale` `[batch]`, with four axes, as the encoding orders and weighs it."""

    def start(self, energy: Energy, zero_filled: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The first iterate, and the image blurred to `PHASE_BANDWIDTH` for its smooth phase."""

    def for_iterations(self, energy: Energy, start: Tensor) -> Energy:
        """`energy` in the form that is cheapest to evaluate again and again, near `start`."""

    def coil_images(self, images: Tensor, share: float) -> Tensor:
        """`[batch, coil, y, x]` of `images` in the data's units, with `share` of the residual."""

    def rehearsal(self, images: Tensor, noise: Tensor, whole: bool) -> "Rehearsal":
        """The same scan made again of `images`, with its pattern moved and fresh seeded noise.

        `images` and `noise` (`[batch]`) are in the data's units. Unless `whole`, a part of the
        image may stand for all of it.
        """


@dataclass(frozen=True)
class Rehearsal:
    """A made-up scan whose truth is known.

    Attributes:
        coil_images: `[batch, coil, row, x]`, as full sampling would give them, with their noise,
            in the axes of the measurement that was rehearsed.
        ease: how much less error it is known to leave than a typical rehearsal would.
    """

    measurement: Measurement
    coil_images: Tensor
    ease: float = 1.0


class Sampling(Protocol):
    """Where in k-space a plane was measured."""

    #: Planes with equal keys can be solved as a batch.
    key: bytes
    #: As `Measurement.count`.
    count: int
    #: All samples of the grid over the measured ones.
    acceleration: float

    def measurement(self, samples: Tensor, maps: Tensor) -> Measurement:
        """`samples` `[batch, coil, ...]` and `maps` `[batch, set, coil, y, x]`, as the caller's."""

    @property
    def folds(self) -> int:
        """How many sharp copies of the object zero filling overlays; 1 if aliasing is diffuse."""
