"""PNG pictures to look at: 8-bit grey, with black and white at the ends of a series' range."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image as Picture
from PIL.PngImagePlugin import PngInfo

from gadgets.mrd.messages import Meta

TEXT_VERSION = 1


def grey_levels(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Uint8, where `low` is black and `high` white."""
    return np.rint(np.clip((values - low) / (high - low), 0, 1) * 255).astype(np.uint8)


def contact_sheet(planes: Sequence[np.ndarray]) -> np.ndarray:
    """Uint8 `[y, x]` planes side by side, in reading order, as a nearly square picture."""
    height, width = np.max([plane.shape for plane in planes], axis=0).tolist()
    columns = math.ceil(math.sqrt(len(planes)))
    sheet = np.zeros((math.ceil(len(planes) / columns) * height, columns * width), np.uint8)
    for index, plane in enumerate(planes):
        top, left = index // columns * height, index % columns * width
        sheet[top : top + plane.shape[0], left : left + plane.shape[1]] = plane
    return sheet


def write_png(
    target: Path | BinaryIO,
    levels: np.ndarray,
    window: tuple[float, float] | None = None,
    certificates: Sequence[Meta] = (),
) -> None:
    """Write uint8 `[y, x]` or `[y, x, rgb]`. The window and certificates go into a text chunk."""
    text = PngInfo()
    if window is not None:
        record = {"csmri": TEXT_VERSION, "black": window[0], "white": window[1]}
        text.add_text("Disclaimer", "For research use only")
        text.add_text("CSMRI", json.dumps({**record, "images": list(certificates)}))
    Picture.fromarray(levels).save(target, "PNG", pnginfo=text)
