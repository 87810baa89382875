"""How true values become the pixels of a series, while its later images are still unknown."""

import math
from dataclasses import dataclass

import numpy as np

from gadgets.mrd.messages import Meta
from gadgets.mrd.meta import OFFSET, SCALE, whole_window

_USUAL_PEAK = 4095
#: A later image may be this many times as bright as the one that set the scale.
_HEADROOM = 4
_FEWEST_LEVELS = 16


@dataclass(frozen=True)
class Storage:
    """How a series is stored.

    Attributes:
        component: "magnitude", "phase", "real" (signed) or "complex".
        whole: the pixels are uint16.
        plain: the pixels are to be shown as they are, so the scale goes into keys of our own.
        ceiling: the largest pixel that the reader stores.
    """

    component: str
    whole: bool
    plain: bool
    ceiling: int


class Scale:
    """One series' scale. Its first image sets it, and only clipping would change it.

    Args:
        alone: the header announces no second image, so none needs room.
        step: the true value of one grey level, if it is known already.
    """

    def __init__(self, storage: Storage, *, alone: bool, step: float = 0.0) -> None:
        self._storage, self._alone, self.step = storage, alone, step
        self._peak = 0.0

    def store(self, values: np.ndarray) -> tuple[np.ndarray, Meta, str]:
        """The pixels of `values`, their scale and window, and any doubt about how they show."""
        storage, doubt = self._storage, ""
        peak = math.pi if storage.component == "phase" else float(np.abs(values).max())
        self._peak = max(self._peak, peak)
        slope, intercept = 1.0, 0.0
        if storage.whole or storage.plain:
            if storage.component == "phase":
                slope, intercept = 2 * math.pi / min(storage.ceiling, _USUAL_PEAK), -math.pi
            else:
                zero = (storage.ceiling + 1) // 2 if storage.component == "real" else 0
                doubt = self._admit(peak, storage.ceiling - zero)
                slope = self.step or 1.0
                intercept = -zero * slope
            levels = (values.astype(np.result_type(values, float)) - intercept) / slope
            values = np.rint(levels).astype("u2") if storage.whole else levels.astype(values.dtype)
        return values, self._meta(slope, intercept), doubt

    def _admit(self, peak: float, ceiling: int) -> str:
        """Make sure that `peak` fits under `ceiling`."""
        if self.step and peak / self.step >= ceiling + 0.5:
            self.step = peak / min(_USUAL_PEAK, ceiling // _HEADROOM)
            if self._storage.plain:  # With a slope, each image still says how bright it is.
                return (
                    "an image is too bright for its series' grey scale, so it and later ones are "
                    f"stored darker than earlier ones; compare them by {SCALE}"
                )
        elif not self.step:
            self.step = peak / min(_USUAL_PEAK, ceiling if self._alone else ceiling // _HEADROOM)
        elif self._storage.whole and 0 < peak / self.step < _FEWEST_LEVELS:
            return (
                f"an image is so dim on its series' scale that it has under {_FEWEST_LEVELS} grey "
                "levels; ImageOutput.pixel_type=float32 avoids that"
            )
        return ""

    def _meta(self, slope: float, intercept: float) -> Meta:
        high = self._peak
        low = -high if self._storage.component in ("phase", "real") else 0.0
        window: tuple[str, ...] = (f"{(low + high) / 2:.6g}", f"{high - low or 1:.6g}")
        names = ("RescaleSlope", "RescaleIntercept")
        if self._storage.plain:
            levels = ((value - intercept) / slope for value in (low, high))
            names, window = (SCALE, OFFSET), tuple(map(str, whole_window(*levels)))
        return {
            names[0]: [f"{slope:.9g}"],
            names[1]: [f"{intercept + 0:.9g}"],
            "WindowCenter": [window[0]],
            "WindowWidth": [window[1]],
        }
