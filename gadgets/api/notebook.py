"""Lets a result show its picture in a notebook, with its error estimate and its warnings."""

import base64
import io
from dataclasses import dataclass
from html import escape

import numpy as np

_LEAST_SIDE, _LEAST_TILE = 384, 128
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class Picture:
    """Real `[y, x]` planes, each with a pixel's height over its width, out of `images` in all."""

    planes: list[tuple[np.ndarray, float]]
    estimates: list[float | None]
    warnings: list[str]
    images: int = 1

    def verdict(self) -> str:
        """Such as `estimated error 4.2 %, no warning`."""
        known = [estimate for estimate in self.estimates if estimate is not None]
        bound = "at most " * (len(known) > 1)
        error = f"estimated error {bound}{100 * max(known):.1f} %" if known else "no error estimate"
        return f"{error}, {f'{len(self.warnings)} warning(s)' if self.warnings else 'no warning'}"

    def png(self) -> bytes:
        """The planes side by side on one grey scale, with their true aspect."""
        from PIL import Image

        from gadgets.files.writing.png import contact_sheet, grey_levels, write_png
        from gadgets.files.writing.series import value_range

        low, high = value_range(plane for plane, _ in self.planes)
        side = max(_LEAST_TILE, _LEAST_SIDE / np.sqrt(len(self.planes)))
        tiles = []
        for plane, aspect in self.planes:
            extent = np.array([plane.shape[1], plane.shape[0] * aspect])
            width, height = np.ceil(extent * side / extent.max()).astype(int).tolist()
            levels = Image.fromarray(grey_levels(plane, low, high))
            tiles.append(np.asarray(levels.resize((width, height), Image.Resampling.BICUBIC)))
        file = io.BytesIO()
        write_png(file, contact_sheet(tiles))
        return file.getvalue()

    def html(self) -> str:
        """The verdict, the picture, and the warnings."""
        shown = f"; {len(self.planes)} of {self.images} images" if self.images > 1 else ""
        notes = self.warnings[:_MOST_WARNINGS]
        source = f"data:image/png;base64,{base64.b64encode(self.png()).decode()}"
        return (
            f"<div><p><b>{self.verdict().capitalize()}</b>{shown}</p>"
            + (f'<img src="{source}" alt="The reconstruction">')
            + "".join(f"<p>Warning: {escape(note)}</p>" for note in notes)
            + "</div>"
        )


class Pictured:
    """Answers the two questions that Jupyter asks of an object."""

    __slots__ = ()

    def _picture(self) -> Picture:
        raise NotImplementedError

    def _repr_png_(self) -> bytes | None:
        picture = self._picture()
        return picture.png() if picture.planes else None

    def _repr_html_(self) -> str | None:
        picture = self._picture()
        return picture.html() if picture.planes else None
