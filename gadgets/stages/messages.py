"""What passes between the gadgets, from a complete buffer to a reconstructed image."""

from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from gadgets.mrd.messages import Meta
from gadgets.mri.curved.trajectory import Trajectory


@dataclass(frozen=True)
class KSpaceBuffer:
    """The k-space of one image, centred (DC at `n // 2`) on the encoded grid; z is 1 in 2D.

    Attributes:
        data: complex64 `[coil, z, y, x]`, zero where nothing was measured.
        mask: bool `[z, y, x]`, true where a sample was measured.
        line: the acquisition header of the line nearest the centre: geometry, counters,
            time stamps and the encoding space.
        field_of_view: what the grid of `data` covers, in mm as (z, y, x).
        reference: complex64 `[coil, z', y', x']`, centred calibration data over the same field
            of view, zero where unmeasured. None when `data` calibrates itself.
        noise_level: root mean square of the complex noise in one sample of `data`, in its units.
            None when it was not measured.
        maps: complex64 `[set, coil, z, y, x]` sensitivities in image space, once they are known.
        meta: what earlier gadgets want recorded on the image.
        coil_signal: complex128 `[coil, coil]`, the sum of x xᴴ over the central k-space of the
            slice's first image (or of its reference), whitened as `data`. All contrasts, sets,
            phases and repetitions of a slice carry the same one, so whatever is derived from it
            alone is shared by them. None for a buffer that was not made from lines.
        trajectory: where the samples of a radial or spiral scan lie. With it, y and x of `data`
            and `mask` count readouts and their samples, and `maps` lie on `trajectory.grid`.
        colouring: complex64 `[coil, coil]`, which undoes the whitening that `EspiritGadget` found
            in the data of a scan without noise lines. None if there was none.
    """

    data: Tensor
    mask: Tensor
    line: np.void
    field_of_view: tuple[float, float, float]
    reference: Tensor | None = None
    noise_level: float | None = None
    maps: Tensor | None = None
    meta: Meta = field(default_factory=dict)
    coil_signal: Tensor | None = None
    trajectory: Trajectory | None = None
    colouring: Tensor | None = None


@dataclass(frozen=True)
class ReconstructedImage:
    """An image on the encoded grid, in the units of the data.

    Attributes:
        pixels: complex64 `[z, y, x]`.
        line: as in `KSpaceBuffer`.
        field_of_view: as in `KSpaceBuffer`.
        meta: the certificate, and what earlier gadgets recorded.
        role: "reconstruction", or a companion that gets a later series of its own:
            "network_share" (signed: the real part), "zero_filled" or "error_map".
    """

    pixels: Tensor
    line: np.void
    field_of_view: tuple[float, float, float]
    meta: Meta = field(default_factory=dict)
    role: str = "reconstruction"
