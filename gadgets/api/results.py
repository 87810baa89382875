"""What `reconstruct_scan` returns."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gadgets.api.notebook import Picture, Pictured
from gadgets.files.writing.series import shown_values, true_values
from gadgets.mrd.certificate import error_estimate, role
from gadgets.mrd.geometry import affine
from gadgets.mrd.header import Header
from gadgets.mrd.messages import IMAGE_COUNTERS, Image

_MOST_PICTURED = 16


@dataclass(slots=True, repr=False, eq=False)
class ScanImage(Image, Pictured):
    """An MRD image with its `header`, stored `data` and `meta`. NumPy takes it for its `values`.

    Attributes:
        companions: the images that `error_map`, `network_share` and `zero_filled` ask for.
    """

    companions: dict[str, "ScanImage"] = field(default_factory=dict)

    @property
    def values(self) -> np.ndarray:
        """The true values, `[y, x]` of a slice or `[z, y, x]` of a volume."""
        values = true_values(self)
        while values.ndim > 2 and len(values) == 1:
            values = values[0]
        return values

    @property
    def affine(self) -> np.ndarray:
        """The 4×4 matrix from voxel indices (x, y, z) to the patient's LPS millimetres."""
        return affine(self.header)

    @property
    def spacing(self) -> tuple[float, float, float]:
        """A voxel's sides in millimetres, as (z, y, x)."""
        x, y, z = np.linalg.norm(self.affine[:3, :3], axis=0).tolist()
        return z, y, x

    @property
    def counters(self) -> dict[str, int]:
        """Its `slice`, `contrast`, `phase`, `repetition` and `set`."""
        return {name: int(self.header[name]) for name in IMAGE_COUNTERS}

    @property
    def error_estimate(self) -> float | None:
        """The estimated error as a share (0.04 is 4 %); None if it was turned off."""
        return error_estimate(self.meta)

    @property
    def warnings(self) -> list[str]:
        return self.meta.get("CSMRI_Warning", [])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.values, dtype=dtype)

    def __repr__(self) -> str:
        return f"<ScanImage {_place(self)}, {self.values.shape}: {self._picture().verdict()}>"

    def _picture(self) -> Picture:
        return Picture([_middle(self)], [self.error_estimate], self.warnings)


class ScanResult(list[ScanImage], Pictured):
    """A scan's reconstructions, by series and then by repetition, set, phase, contrast and slice.

    Attributes:
        header: the scan's MRD header.
        warnings: all of them, once each: the images' own, and those about the whole scan.
    """

    def __init__(
        self, images: Iterable[Image], header: Header, warnings: Iterable[str], source: str
    ) -> None:
        super().__init__(sorted(_with_companions(images), key=_order))
        self.header, self._source = header, source
        carried = dict.fromkeys(warning for image in self for warning in image.warnings)
        # The log has an image's warning too, behind the image's name.
        others = (text for text in warnings if text.partition(": ")[2] not in carried)
        self.warnings = list(carried | dict.fromkeys(others))

    @property
    def images(self) -> list[ScanImage]:
        """The same as a plain list."""
        return list(self)

    @property
    def error_estimate(self) -> float | None:
        """The highest of the images' estimates."""
        estimates = (image.error_estimate for image in self)
        return max((each for each in estimates if each is not None), default=None)

    def save(
        self, path: str | os.PathLike[str], *, format: str | None = None, force: bool = False
    ) -> None:
        """Write the images and their companions, as `csmri recon -o PATH` does."""
        from warnings import warn

        from gadgets.files.writing.outputs import open_output

        target, inputs = os.fspath(path), [self._source]
        with open_output(target, format=format, force=force, inputs=inputs, warn=warn) as output:
            output.begin(self.header)
            for image in self:
                for each in (image, *image.companions.values()):
                    output.write(Image(each.header, each.data, each.meta))

    def __repr__(self) -> str:
        return f"<ScanResult of {len(self)} image(s): {self._picture().verdict()}>"

    def _picture(self) -> Picture:
        """An even sample of the images, of those with warnings first."""
        chosen: list[int] = []
        for warned in (True, False):
            group = [n for n, image in enumerate(self) if bool(image.warnings) == warned]
            count = min(len(group), _MOST_PICTURED - len(chosen))
            chosen += [group[n] for n in np.linspace(0, len(group) - 1, count).round().astype(int)]
        planes = [_middle(self[n]) for n in sorted(chosen)]
        return Picture(planes, [image.error_estimate for image in self], self.warnings, len(self))


def _with_companions(images: Iterable[Image]) -> list[ScanImage]:
    """A companion follows its reconstruction, and has its counters."""
    results: list[ScanImage] = []
    latest: dict[str, ScanImage] = {}
    for image in images:
        item = ScanImage(image.header, image.data, image.meta)
        if role(item) == "reconstruction" or _place(item) not in latest:
            results.append(item)
            latest[_place(item)] = item
        else:
            latest[_place(item)].companions[role(item)] = item
    return results


def _order(image: ScanImage) -> tuple[int, ...]:
    names = ("image_series_index", "repetition", "set", "phase", "contrast", "slice")
    return tuple(int(image.header[name]) for name in names)


def _place(image: ScanImage) -> str:
    return ", ".join(f"{name} {n}" for name, n in image.counters.items() if n or name == "slice")


def _middle(image: ScanImage) -> tuple[np.ndarray, float]:
    _, height, width = image.spacing
    return shown_values(image)[0, image.data.shape[1] // 2], height / width
