"""What is scanned and how: the user's choices, and the details that a form adds."""

import math
from dataclasses import dataclass

from gadgets.errors import InputError
from gadgets.stream.properties import suggest

MASKS = ("regular", "cartesian", "radial", "gaussian")
_RANGES = {
    "coils": (1, 256),
    "noise": (0, 10),
    "acceleration": (1, 100),
    "calibration": (0, 1024),
    "slices": (1, 1024),
    "repetitions": (1, 65535),
    "phases": (1, 1024),
    "partitions": (1, 512),
    "fold": (0, 1),
    "seed": (0, 2**31),
}


@dataclass(frozen=True)
class Settings:
    """The user's choices.

    Attributes:
        source: "phantom", "mri" (the slice that matplotlib ships) or the path of an image file.
        size: the image as (y, x). By default a file's own, or 192 × 192.
        noise: RMS of the complex noise in a sample; the object's brightest value is 1.
        mask: one of `MASKS`. In 3D it covers the ky-kz plane.
        acceleration: all samples over measured ones. A regular mask takes every so-many-th row
            and adds its calibration rows.
        calibration: the width of the fully measured centre.
        partitions: more than 1 makes a 3D scan.
        fold: by what share the object is taller than the field of view.
    """

    source: str = "phantom"
    size: tuple[int, int] | None = None
    coils: int = 8
    noise: float = 0.005
    mask: str = "regular"
    acceleration: float = 3.0
    calibration: int = 24
    slices: int = 1
    repetitions: int = 1
    partitions: int = 1
    fold: float = 0.0
    seed: int = 0
    phases: int = 1

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise InputError(f"{name} cannot be {value:g}; give {low} to {high}")
        if self.size and not all(8 <= side <= 1024 for side in self.size):
            raise InputError(f"the size cannot be {self.size}; give 8 to 1024 pixels a side")
        if self.mask not in MASKS:
            raise InputError(f"there is no mask {self.mask!r}; {suggest(self.mask, MASKS)}")
        if self.mask == "regular" and not math.isclose(
            self.acceleration, round(self.acceleration), rel_tol=0.02
        ):
            raise InputError(
                f"a regular mask cannot take one row in {self.acceleration:.3g}; give a whole "
                "acceleration, or the cartesian mask"
            )


@dataclass(frozen=True)
class Protocol(Settings):
    """The settings, with all that a form may vary.

    Attributes:
        oversampling: encoded over recon field of view, as (z, y, x).
        phase_resolution: the share of the recon matrix's rows that is encoded.
        partial_fourier: the share of rows that is visited; the first ones are left out.
        calibration_mode: "embedded", "separate" or "interleaved".
        reference_once: only the first image of a slice comes with calibration lines.
        reference_space: the encoding space of a separate reference.
        second_space: a second encoding space holds another image of half the size.
        slice_gain: how much brighter each slice is than the one before.
        siemens: k-space runs the other way along every axis, and the header names that vendor.
    """

    contrasts: int = 1
    sets: int = 1
    averages: int = 1
    segments: int = 1
    oversampling: tuple[float, float, float] = (1, 1, 2)
    phase_resolution: float = 1.0
    partial_fourier: float = 1.0
    calibration_mode: str = "embedded"
    reference_once: bool = False
    reference_space: int = 0
    second_space: bool = False
    noise_samples: int = 256
    noise_dwell_us: float = 5.0
    dead_channel: bool = False
    oblique: bool = False
    slice_gain: float = 1.0
    trajectory: str = "cartesian"
    siemens: bool = False
