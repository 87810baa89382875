"""Reconstructs simulated scans on the CPU and on each GPU, and compares their pixels and times."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from gadgets.errors import CsmriError
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition, Image
from gadgets.mri.metrics import object_error
from gadgets.stream.pipeline import Pipeline
from gadgets.tools.simulate import Scan, Settings, simulate

#: The form and the settings of each scan, by its label. Between them they take every encoding.
CASES = {
    "4 slices, 192², 20 coils": ("plain", Settings(size=(192, 192), coils=20, slices=4)),
    "volume, 48×48×24": ("plain", Settings(size=(48, 48), partitions=24, calibration=16)),
    "radial, 128²": ("golden_angle", Settings(size=(128, 128))),
    "cine, 96²": ("cine", Settings(size=(96, 96))),
}
#: The share of an image's norm by which devices may differ. Rounding alone may turn a verdict of
#: the check, and TF32 rounds the network's convolutions.
TOLERANCE = 0.01
#: A right image of these scans is well within this share of the truth.
WORST_ERROR = 0.15


@dataclass(frozen=True)
class Measured:
    """One scan on one device.

    Attributes:
        seconds: from the first line to the last image, on a second run.
        error: of the worst image, as a share of the truth's norm.
        difference: of the worst image, as a share of the norm of the CPU's. None on the CPU.
        remarks: the scan's warnings, or the failure that left the numbers as NaN.
    """

    case: str
    device: str
    seconds: float
    speed_up: float
    error: float
    difference: float | None
    remarks: tuple[str, ...]

    @property
    def sound(self) -> bool:
        return self.error <= WORST_ERROR and (self.difference or 0) <= TOLERANCE


def compare(
    gpus: Sequence[str], cases: Mapping[str, tuple[str, Settings]] = CASES
) -> Iterator[Measured]:
    """Each case on the CPU and then on each of `gpus`, as they are finished."""
    for case, (form, settings) in cases.items():
        scan = simulate(form, settings)
        lines, truth = list(scan.acquisitions()), _pixels(scan.truth)
        cpu_seconds, expected, remarks = _timed(scan, lines, "cpu")
        yield Measured(case, "cpu", cpu_seconds, 1.0, _error(expected, truth), None, remarks)
        for gpu in gpus:
            try:
                seconds, images, remarks = _timed(scan, lines, gpu)
            except CsmriError as failure:  # The other cases still tell what works.
                yield Measured(case, gpu, np.nan, np.nan, np.nan, np.nan, (str(failure),))
                continue
            shares = (images - expected).flatten(1).norm(dim=1) / expected.flatten(1).norm(dim=1)
            error, difference = _error(images, truth), float(shares.max())
            yield Measured(case, gpu, seconds, cpu_seconds / seconds, error, difference, remarks)


def _timed(
    scan: Scan, lines: list[Acquisition], device: str
) -> tuple[float, torch.Tensor, tuple[str, ...]]:
    pipeline = Pipeline("default", {"device": device, "pixel_scale": "none"})
    warnings: dict[str, None] = {}

    def listen(kind: str, fields: dict[str, Any]) -> None:
        if kind == "warning":
            warnings[fields["message"]] = None

    for _ in range(2):  # The first run loads the weights and plans the transforms.
        began = time.perf_counter()
        results = list(pipeline.run(scan.header, lines, listen))
        seconds = time.perf_counter() - began
    return seconds, _pixels([each for each in results if isinstance(each, Image)]), tuple(warnings)


def _pixels(images: Sequence[Image]) -> torch.Tensor:
    """`[image, z, y, x]`, in the order of their counters."""
    ordered = sorted(images, key=lambda image: [int(image.header[name]) for name in IMAGE_COUNTERS])
    return torch.from_numpy(np.stack([image.data[0] for image in ordered]))


def _error(images: torch.Tensor, truth: torch.Tensor) -> float:
    return float(np.max([object_error(*pair) for pair in zip(images, truth, strict=True)]))
