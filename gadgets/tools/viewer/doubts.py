"""Sorts a scan's warnings by kind, so that a flood of one kind cannot hide another."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from gadgets.mrd.messages import IMAGE_COUNTERS
from gadgets.tools.viewer.labels import some_of

MOST_WARNINGS = 20
#: Of warnings that differ only in their numbers, this many are spelt out.
MOST_ALIKE = 3
_MOST_NAMED = 6
_MOST_KEPT = 200
_PLACE = re.compile(rf"^(?:(?:{'|'.join(IMAGE_COUNTERS)}) \d+(?:, )?)+: ")
_NUMBERS = re.compile(r"\d+(?:(?:[.,–-]|, | and | to )\d+)*")


@dataclass
class Doubt:
    """A warning, and the images that carry it. One that no image carries is about the scan.

    Attributes:
        alike: it stands for further warnings that differ from it only in their numbers.
    """

    text: str
    alike: bool = False
    images: int = 0
    labels: list[str] = field(default_factory=list)

    def where(self, total: int) -> str:
        """Which of a scan's `total` images it concerns."""
        if not self.images:
            return "the scan"
        every = self.images == total > 1
        names = f"all {total} images" if every else some_of(self.labels, self.images)
        return names + (", with other figures" if self.alike else "")


class Doubts:
    """Takes warnings from the log and from images, and passes each new one on to `show`.

    Attributes:
        shown: what was passed on.
    """

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self.shown: list[str] = []
        self._doubts: dict[tuple[str, bool], Doubt] = {}
        self._kinds: Counter[str] = Counter()

    def all(self) -> list[Doubt]:
        """In the order in which they came."""
        return list(self._doubts.values())

    def note(self, message: str, image: str | None = None) -> None:
        """Note a warning; `image` is the label of one that carries it."""
        cause = _PLACE.sub("", message)
        kind = _NUMBERS.sub("0", cause)
        doubt = self._doubts.get((cause, False)) or self._doubts.get((kind, True))
        if doubt is None:
            if len(self._doubts) >= _MOST_KEPT:
                return
            alike = self._kinds[kind] >= MOST_ALIKE
            self._kinds[kind] += 1
            doubt = Doubt(message, alike)
            self._doubts[kind if alike else cause, alike] = doubt
            self._tell(f"{message} (more like this are not shown)" if alike else message)
        if image is not None:
            if not doubt.images:
                doubt.text = cause
            doubt.images += 1
            if len(doubt.labels) < _MOST_NAMED:
                doubt.labels.append(image)

    def _tell(self, message: str) -> None:
        if len(self.shown) == MOST_WARNINGS:
            message = "there are more warnings; see each image's CSMRI_Warning"
        if len(self.shown) <= MOST_WARNINGS:
            self.shown.append(message)
            self._show(message)
