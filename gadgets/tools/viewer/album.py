"""Holds a scan's images on disk, and puts each reconstruction together with its companions."""

import tempfile
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from gadgets.files.writing.staging import cannot_write
from gadgets.mrd.certificate import energy_curve, energy_rises, role
from gadgets.mrd.messages import Image
from gadgets.tools.viewer.labels import counters

#: The layer of the reconstruction itself, and that of the image that it is compared with.
RESULT, OTHER = "result", "other"


@dataclass(frozen=True)
class Kept:
    """An image whose pixels are on disk. Those of `outline` have its shape and type, no more."""

    outline: Image
    load: Callable[[], Image]
    finite: bool


@dataclass
class Entry:
    """One image of the viewer.

    Attributes:
        layers: the image as `RESULT`, its companions by their roles, and any `OTHER`.
        first: the image that gives the entry its place; the other one where there is no result.
        warnings: those of its meta, and what else is plainly wrong with it.
    """

    layers: dict[str, Kept]
    first: Image
    warnings: list[str] = field(default_factory=list)


class Album:
    """Takes images in any order. Memory holds only their headers and meta."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="csmri-viewer-", buffering=0)  # noqa: SIM115
        self._ours: list[Kept] = []
        self._others: list[Kept] = []

    def close(self) -> None:
        """Give up the pixels."""
        self._file.close()

    def add(self, image: Image) -> None:
        """Add a reconstruction or a companion."""
        self._ours.append(self._keep(image))

    def add_other(self, image: Image) -> None:
        """Add an image of the result to compare with. Its companions are not shown."""
        if role(image) == "reconstruction":
            self._others.append(self._keep(image))

    def entries(self, names: tuple[str, str] | None) -> list[Entry]:
        """By series, then as they came. `names` are those of two results that are compared."""
        by_role: dict[str, list[Kept]] = {}
        for kept in self._ours:
            by_role.setdefault(role(kept.outline), []).append(kept)
        results = _numbered(by_role.pop("reconstruction", []), _place)
        layers = {key: {RESULT: kept} for key, kept in results.items()}
        for name, companions in by_role.items():
            for key, kept in _numbered(companions, _place).items():
                if key in results and name not in (RESULT, OTHER):
                    layers[key][name] = kept
                else:  # With no reconstruction to stand beside, it is shown for itself.
                    layers[key, name] = {RESULT: kept}
        groups = {id(found[RESULT]): found for found in layers.values()}
        ours = _numbered(results.values(), counters)
        for key, kept in _numbered(self._others, counters).items():
            groups.setdefault(id(ours.get(key, kept)), {})[OTHER] = kept
        return [_entry(found, names) for found in groups.values()]

    def _keep(self, image: Image) -> Kept:
        dtype, shape = image.data.dtype, image.data.shape
        offset = self._file.seek(0, 2)
        try:
            np.ascontiguousarray(image.data).tofile(self._file)
        except OSError as error:
            raise cannot_write(f"the viewer's images to {tempfile.gettempdir()}", error) from None
        outline = Image(image.header.copy(), np.broadcast_to(np.zeros(1, dtype), shape), image.meta)

        def load() -> Image:
            self._file.seek(offset)
            pixels = np.fromfile(self._file, dtype, outline.data.size).reshape(shape)
            return Image(outline.header, pixels, outline.meta)

        return Kept(outline, load, bool(np.isfinite(image.data).all()))


def _place(image: Image) -> Hashable:
    return counters(image), image.data.shape, image.header["position"].tobytes()


def _numbered(images: Iterable[Kept], key: Callable[[Image], Hashable]) -> dict[Hashable, Kept]:
    """Servers number series as they like, so series only order the images of equal keys."""
    seen: Counter[Hashable] = Counter()
    numbered: dict[Hashable, Kept] = {}
    for kept in sorted(images, key=lambda kept: int(kept.outline.header["image_series_index"])):
        name = key(kept.outline)
        numbered[name, seen[name]] = kept
        seen[name] += 1
    return numbered


def _entry(layers: dict[str, Kept], names: tuple[str, str] | None) -> Entry:
    entry = Entry(layers, next(iter(layers.values())).outline)
    for layer, name in zip((RESULT, OTHER), names or ("",), strict=False):
        if layer in layers:
            entry.warnings += [
                f"{name}: {text}" if name else text for text in _doubts(layers[layer])
            ]
        elif role(entry.first) == "reconstruction":
            entry.warnings.append(f"{name} has no image with these counters")
    return entry


def _doubts(kept: Kept) -> list[str]:
    meta = kept.outline.meta
    found = list(dict.fromkeys(meta.get("CSMRI_Warning", ())))
    if energy_rises(energy_curve(meta)[0]):
        found.append("the solver's energy rose, so the certificate does not hold")
    if not kept.finite:
        found.append("some pixels are NaN or infinite; they are drawn in magenta")
    return found
