"""What is kept of a scan of any length for its summary and its still pictures."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gadgets.files.writing.series import shown_values
from gadgets.mrd.certificate import energy_curve, energy_rises, error_estimate, network_steps, role
from gadgets.mrd.geometry import affine
from gadgets.mrd.messages import Image, Meta
from gadgets.mrd.meta import meta_number
from gadgets.tools.viewer.doubts import Doubts
from gadgets.tools.viewer.labels import counters, label, spread

MOST_PANELS = 16


def middle_plane(values: np.ndarray) -> np.ndarray:
    """Float32 `[y, x]` of `[channel, z, y, x]`."""
    return values[0, values.shape[1] // 2].astype(np.float32)


@dataclass
class Panel:
    """One plane to show. `aspect` is a pixel's height over its width."""

    title: str
    result: np.ndarray
    aspect: float
    meta: Meta
    reference: np.ndarray | None = None
    zero_filled: np.ndarray | None = None
    error_map: np.ndarray | None = None

    @classmethod
    def of(cls, image: Image) -> "Panel":
        """The middle plane of an image."""
        width, height, _ = np.linalg.norm(affine(image.header)[:3, :3], axis=0)
        aspect = float(np.clip(height / width, 0.1, 10))
        return cls(label(image), middle_plane(shown_values(image)), aspect, image.meta)


class Digest:
    """Sums up images and events, and keeps an even sample of the images as panels."""

    def __init__(self, warn: Callable[[str], None] = lambda message: None) -> None:
        self.doubts = Doubts(warn)
        self.images = self.steps = self.accepted = self.risen = self.doubted = 0
        self.shapes: Counter[tuple[int, ...]] = Counter()
        self.stop_reasons: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self.residual: float | None = None
        self._estimates: list[float] = []
        self._estimated: list[str] = []
        #: Seconds that each gadget worked.
        self.busy: dict[str, float] = {}
        self._panels: dict[tuple[object, ...], Panel] = {}
        self._stride = 1
        self._worst: dict[tuple[object, ...], Panel] = {}

    @property
    def panels(self) -> list[Panel]:
        """At most `MOST_PANELS`, in the order in which they were finished."""
        return list(self._panels.values())

    @property
    def leading_panel(self) -> Panel | None:
        """The warned image with the highest error estimate, or else one from the middle."""
        panels = list(self._worst.values()) or self.panels
        return panels[len(panels) // 2] if panels else None

    @property
    def warnings(self) -> list[str]:
        """The warnings that were shown."""
        return self.doubts.shown

    def warn(self, message: str) -> None:
        """Note a warning and show it, once however many slices it is about."""
        self.doubts.note(message)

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
            for panel in filter(None, (self._panels.get(key), self._worst.get(key))):
                if role(image) in ("zero_filled", "error_map"):
                    setattr(panel, role(image), middle_plane(shown_values(image)))
            return
        self._sample(key, image)
        if (estimate := error_estimate(image.meta)) is not None:
            self._estimates.append(estimate)
            self._estimated.append(label(image))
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
        for message in dict.fromkeys(image.meta.get("CSMRI_Warning", ())):
            self.doubts.note(message, label(image))

    def _sample(self, key: tuple[object, ...], image: Image) -> None:
        if self.images % self._stride == 0 and len(self._panels) == MOST_PANELS:
            self._panels = dict(list(self._panels.items())[::2])
            self._stride *= 2
        if self.images % self._stride == 0:
            self._panels[key] = Panel.of(image)
        if image.meta.get("CSMRI_Warning") and all(
            (error_estimate(image.meta) or 0) > (error_estimate(panel.meta) or 0)
            for panel in self._worst.values()
        ):
            self._worst = {key: Panel.of(image)}

    def facts(self) -> dict[str, str]:
        """The summary, in words. It leads with how far the images can be trusted."""
        facts = {}
        if self._estimates:
            facts["error estimate"] = spread(self._estimates, self._estimated)
        if self.doubted:
            facts["with a warning"] = f"{self.doubted} of {self.images} images"
        sizes = (" x ".join(map(str, shape[shape[0] == 1 :])) for shape in self.shapes)
        facts["images"] = f"{self.images} ({' and '.join(sizes)})"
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
        return facts


def _tally(counts: Counter[str], *, counted: bool) -> str:
    return ", ".join(f"{name} ({n})" if counted else name for name, n in counts.most_common())
