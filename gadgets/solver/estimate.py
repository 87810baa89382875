"""How wrong an image is likely to be, told without a reference.

The image is taken as the truth, scanned again with the sampling moved, and reconstructed again
(an equivariant bootstrap). What the second reconstruction gets wrong of detail that really was
measured is about what the first got wrong of detail that was not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from gadgets.mri.algebra import magnitude
from gadgets.mri.combination import root_sum_of_squares
from gadgets.mri.fourier import blur
from gadgets.mri.metrics import OBJECT, object_error
from gadgets.solver.measurements import Measurement

#: The true error over the rehearsed one, as fitted on real slices. The seams between strips make
#: a rehearsal a little harder than the scan.
FACTOR = 0.9
# The map is blurred to this many cycles a pixel, since one draw of the error is speckled.
_MAP_BANDWIDTH = 0.1
# The network-free image is the worse one, so most of the difference is its error.
_DISSENT = 0.4


@dataclass(frozen=True)
class Trial:
    """A rehearsal's outcome: float64 `[batch, row, x]`, in the solver's axes and the data's units.

    Attributes:
        image: what the solver made of it.
        reference: what full sampling would have given.
        ease: as in `Rehearsal`.
    """

    image: Tensor
    reference: Tensor
    ease: float


def rehearse(
    measurement: Measurement,
    images: Tensor,
    noise: Tensor,
    colouring: Tensor | None,
    whole: bool,
    reconstruct: Callable[[Measurement], Tensor],
) -> Trial:
    """Rehearse with `images` `[batch, set, y, x]`; `reconstruct` gives images as they are shown."""
    rehearsal = measurement.rehearsal(images, noise, whole)
    again = magnitude(reconstruct(rehearsal.measurement))
    maps = rehearsal.measurement.maps
    return Trial(again, root_sum_of_squares(rehearsal.coil_images, maps, colouring), rehearsal.ease)


def estimate_error(trials: Sequence[Trial]) -> float:
    """The likely `object_error` of the slice or volume that `trials` rehearsed, at most 1."""
    image = torch.cat([trial.image.flatten() for trial in trials])
    reference = torch.cat([trial.reference.flatten() for trial in trials])
    if not reference.any():
        return 0.0
    error = FACTOR * trials[0].ease * object_error(image, reference)
    return error if error < 1 else 1.0  # also for NaN, when the image is empty


def is_noise(estimate: float, trials: Sequence[Trial], noise: float, coils: int) -> bool:
    """Whether `noise`, the RMS in a sample of each of `coils`, accounts for an `estimate`."""
    reference = torch.cat([trial.reference.flatten() for trial in trials])
    least = OBJECT * float(reference.max())
    # Once the coils' summed noise lifts the air to the object's level, the air counts as error.
    if noise * coils**0.5 > 0.8 * least:
        return True
    return estimate * float(reference[reference > least].square().mean().sqrt()) < 1.2 * noise


def error_map(trial: Trial, network_share: Tensor) -> Tensor:
    """The likely size of each pixel's error, `[batch, y, x]`, from a rehearsal of the whole image.

    `network_share` is the image minus the network-free one: where two priors disagree, the data
    leave the image open.
    """
    squared = (
        FACTOR * trial.ease * (trial.image - trial.reference)
    ) ** 2 + _DISSENT * network_share.double() ** 2
    return blur(squared, _MAP_BANDWIDTH).real.clamp_min(0).sqrt().float()
