"""One scale and window for a DICOM series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pydicom import Dataset

from gadgets.files.writing import series
from gadgets.files.writing.dicom.study import decimal
from gadgets.mrd.messages import Image, Meta
from gadgets.mrd.meta import OFFSET, SCALE, whole_window

Values = Callable[[Image], np.ndarray]

#: Viewers that know no slope often know no more than 12 bits either.
_LEVELS, _PLAIN_LEVELS = 0xFFFF, 0xFFF


@dataclass(frozen=True)
class SeriesScale:
    """A true value is pixel × `slope` + `intercept`, and lies from `low` to `high`.

    Attributes:
        plain: the standard tags say nothing of that, and the window is in pixel values.
    """

    slope: float
    intercept: float
    low: float
    high: float
    plain: bool

    def pixels(self, values: np.ndarray) -> np.ndarray:
        """True values as they are stored."""
        return np.rint((values - self.intercept) / self.slope).astype("<u2")

    def tags(self) -> Dataset:
        """The standard tags."""
        tags, low, high = Dataset(), self.low, self.high
        if self.plain:
            ends = ((value - self.intercept) / self.slope for value in (low, high))
            tags.WindowCenter, tags.WindowWidth = map(str, whole_window(*ends))
            return tags
        tags.RescaleSlope, tags.RescaleIntercept = decimal(self.slope), decimal(self.intercept)
        tags.RescaleType = "US"
        tags.WindowCenter, tags.WindowWidth = decimal((low + high) / 2), decimal(high - low)
        if high - low < 256:  # The usual function takes values for integers, and widths from 1.
            tags.VOILUTFunction = "LINEAR_EXACT"
        return tags

    def record(self) -> Meta:
        """What the certificate adds to them."""
        return {SCALE: [repr(self.slope)], OFFSET: [repr(self.intercept)]} if self.plain else {}


def series_scale(images: Sequence[Image], values: Values, *, plain: bool) -> SeriesScale:
    """Integers that share a scale are kept; anything else fills the range over the whole series."""
    low, high = series.value_range(map(values, images))
    scales = {series.scale(image) if image.data.dtype == np.uint16 else None for image in images}
    kept = scales.pop() if len(scales) == 1 else None
    exact = kept or ((high - low) / (_PLAIN_LEVELS if plain else _LEVELS), low)
    slope, intercept = (float(decimal(value)) for value in exact)
    return SeriesScale(slope, intercept, low, high, plain)
