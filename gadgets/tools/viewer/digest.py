"""What is kept of a scan of any length for its summary, preview and report."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gadgets.files.writing.series import meta_number, shown_values
from gadgets.mrd.geometry import affine
from gadgets.mrd.messages import IMAGE_COUNTERS, Image, Meta

MOST_PANELS = 16
MOST_WARNINGS = 20
#: By how much of its value an energy may seem to rise, since it is summed and printed in rounding.
_ENERGY_ROUNDING = 1e-6


def role(image: Image) -> str:
    """`reconstruction`, or which kind of companion."""
    return next(iter(image.meta.get("CSMRI_Role", ())), "reconstruction")


def counters(image: Image) -> tuple[int, ...]:
    """What tells the image from the others of its series."""
    return tuple(int(image.header[name]) for name in IMAGE_COUNTERS)


def label(image: Image) -> str:
    """Such as `slice 3, repetition 1`. Counters that are zero go without saying."""
    named = zip(IMAGE_COUNTERS, counters(image), strict=True)
    return ", ".join(f"{name} {value}" for name, value in named if value or name == "slice")


def middle_plane(values: np.ndarray) -> np.ndarray:
    """Float32 `[y, x]` of `[channel, z, y, x]`."""
    return values[0, values.shape[1] // 2].astype(np.float32)


def energy_curve(meta: Meta) -> tuple[list[float], list[bool]]:
    """Φ at the start and after each iteration, and whether each took the network's step."""
    energy = [meta_number({"": [text]}, "", np.nan) for text in meta.get("CSMRI_Energy", ())]
    return energy, [text.strip() == "1" for text in meta.get("CSMRI_Accepted", ())]


def network_steps(meta: Meta) -> list[bool]:
    """Which of the network's steps were accepted; empty where no network ran."""
    if meta.get("CSMRI_Weights") == ["none"] or meta.get("CSMRI_StopReason") == ["fully_sampled"]:
        return []
    return energy_curve(meta)[1]


def energy_rises(energy: list[float]) -> bool:
    """Whether a curve breaks the certificate's promise. What is not a number does."""
    return not all(b <= a + _ENERGY_ROUNDING * abs(a) for a, b in pairwise(energy))


@dataclass
class Panel:
    """One plane to show. `aspect` is a pixel's height over its width."""

    title: str
    result: np.ndarray
    aspect: float
    meta: Meta
    reference: np.ndarray | None = None
    zero_filled: np.ndarray | None = None

    @classmethod
    def of(cls, image: Image) -> "Panel":
        """The middle plane of an image."""
        width, height, _ = np.linalg.norm(affine(image.header)[:3, :3], axis=0)
        aspect = float(np.clip(height / width, 0.1, 10))
        return cls(label(image), middle_plane(shown_values(image)), aspect, image.meta)


class Digest:
    """Sums up images and events, and keeps an even sample of the images as panels."""

    def __init__(self, warn: Callable[[str], None] = lambda message: None) -> None:
        self._show = warn
        self.images = self.steps = self.accepted = self.risen = self.doubted = 0
        self.shapes: Counter[tuple[int, ...]] = Counter()
        self.stop_reasons: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self.residual: float | None = None
        self.warnings: list[str] = []
        self._causes: set[str] = set()
        #: Seconds that each gadget worked.
        self.busy: dict[str, float] = {}
        self._panels: dict[tuple[object, ...], Panel] = {}
        self._stride = 1

    @property
    def panels(self) -> list[Panel]:
        """At most `MOST_PANELS`, in the order in which they were finished."""
        return list(self._panels.values())

    def warn(self, message: str) -> None:
        """Note a warning and show it, once however many slices it is about."""
        cause = re.sub(r"^slice \d+: ", "", message)
        if cause in self._causes or len(self.warnings) > MOST_WARNINGS:
            return
        if len(self.warnings) == MOST_WARNINGS:
            message = "there are more warnings; see each image's CSMRI_Warning"
        self._causes.add(cause)
        self.warnings.append(message)
        self._show(message)

    def listen(self, kind: str, fields: dict[str, Any]) -> None:
        """A pipeline's listener."""
        if kind == "warning":
            self.warn(fields["message"])
        elif kind == "dropped":
            self.dropped.update(fields["counts"])
        elif kind == "scan_ended":
            self.busy = fields["busy"]

    def add(self, image: Image) -> None:
        """Count an image. A companion must follow its reconstruction."""
        key = (counters(image), image.data.shape)
        if role(image) != "reconstruction":
            if role(image) == "zero_filled" and key in self._panels:
                self._panels[key].zero_filled = middle_plane(shown_values(image))
            return
        if self.images % self._stride == 0 and len(self._panels) == MOST_PANELS:
            self._panels = dict(list(self._panels.items())[::2])
            self._stride *= 2
        if self.images % self._stride == 0:
            self._panels[key] = Panel.of(image)
        self.images += 1
        self.shapes[image.data.shape[1:]] += 1
        steps = network_steps(image.meta)
        self.steps += len(steps)
        self.accepted += sum(steps)
        self.risen += energy_rises(energy_curve(image.meta)[0])
        self.doubted += bool(image.meta.get("CSMRI_Warning"))
        self.stop_reasons.update(image.meta.get("CSMRI_StopReason", [])[:1])
        if "CSMRI_DataResidual" in image.meta:
            residual = meta_number(image.meta, "CSMRI_DataResidual", np.inf)
            self.residual = max(self.residual or 0, residual)
        for message in image.meta.get("CSMRI_Warning", ()):
            self.warn(message)

    def facts(self) -> dict[str, str]:
        """The summary, in words."""
        sizes = (" x ".join(map(str, shape[shape[0] == 1 :])) for shape in self.shapes)
        facts = {"images": f"{self.images} ({' and '.join(sizes)})"}
        if self.stop_reasons:
            facts["accepted steps"] = (
                f"{self.accepted} of {self.steps}" if self.steps else "no network ran"
            )
            facts["stop reason"] = _tally(self.stop_reasons, counted=len(self.stop_reasons) > 1)
            facts["energy"] = f"ROSE in {self.risen} images" if self.risen else "never rose"
        if self.residual is not None:
            facts["data residual"] = f"{'at most ' * (self.images > 1)}{self.residual:.3g}"
        if self.dropped:
            facts["lines left out"] = _tally(self.dropped, counted=True)
        if self.doubted:
            facts["with a warning"] = f"{self.doubted} of {self.images} images"
        return facts


def _tally(counts: Counter[str], *, counted: bool) -> str:
    return ", ".join(f"{name} ({n})" if counted else name for name, n in counts.most_common())
