"""The viewer as one HTML file, which works offline and loads nothing from anywhere."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path
from string import Template
from typing import Any, Self
from xml.etree.ElementTree import Element

from gadgets.errors import InputError
from gadgets.files.writing.staging import staged
from gadgets.mrd.certificate import error_estimate
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Image
from gadgets.tools.viewer import details
from gadgets.tools.viewer.album import OTHER, RESULT, Album, Entry
from gadgets.tools.viewer.arrangement import arrange
from gadgets.tools.viewer.budget import MOST_BYTES, plan
from gadgets.tools.viewer.comparison import Difference, compare, comparison_facts
from gadgets.tools.viewer.digest import Digest
from gadgets.tools.viewer.labels import label
from gadgets.tools.viewer.markup import asset, html, imprint, policy, table, tag
from gadgets.tools.viewer.packing import layers

#: Of two compared results, a page keeps this many of the images that differ most, as if warned.
_MOST_DIFFERENT = 16
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(\w+\.js)";\n', re.MULTILINE)


class Page:
    """Takes images as they come, and writes the viewer for them. Use it in a `with` block.

    Args:
        patient: show the patient's details, and all meta.
        names: of two results to compare; the second one's images go to `add_other`.
        digest: one that the caller also reads. The page adds the images to it.
        most_bytes: of pixels; see `budget.plan` for what happens past it.
    """

    def __init__(
        self,
        title: str,
        header: Header | None = None,
        *,
        patient: bool = False,
        names: tuple[str, str] | None = None,
        digest: Digest | None = None,
        most_bytes: int = MOST_BYTES,
    ) -> None:
        self._title, self._header, self._patient = title, header, patient
        self._names, self._most_bytes = names, most_bytes
        self.digest = digest or Digest()
        #: Once it is written: how two results compare, and what was left out.
        self.findings: dict[str, str] = {}
        self._album = Album()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._album.close()

    def add(self, image: Image) -> None:
        """Add a reconstruction or a companion."""
        if self._has_pixels(image):
            self.digest.add(image)
            self._album.add(image)

    def add_other(self, image: Image) -> None:
        """Add an image of the second result."""
        if self._has_pixels(image):
            self._album.add_other(image)

    def warn(self, message: str) -> None:
        """Add a warning about the whole scan."""
        self.digest.warn(message)

    def write(self, path: Path, facts: Mapping[str, str] | None = None) -> None:
        """Write the file, which appears only when whole. `facts` are added to its summary."""
        with (
            staged(path) as temporary,
            temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            file.writelines(self.render(facts))

    def render(self, facts: Mapping[str, str] | None = None) -> Iterator[str]:
        """The page, piece by piece."""
        entries = self._album.entries(self._names)
        if not entries:
            raise InputError(f"{self._title} holds no image to show; give a scan or its images")
        differences = [compare(entry) for entry in entries]
        chosen = plan(entries, _needed(entries, differences), self._most_bytes)
        self.findings = comparison_facts(entries, differences) if self._names else {}
        if chosen.notes:
            self.findings["left out"] = " ".join(chosen.notes)
        summary = self.findings | self.digest.facts() | dict(facts or {})
        yield Template(asset("page.html")).substitute(
            policy=policy(script()),
            title=html(tag("title", self._title)),
            style=asset("viewer.css"),
            summary=html(self._summary(summary)),
        )
        contents = _Contents(self._patient, chosen.binning)
        for index, entry in enumerate(entries):
            yield from contents.add(entry, chosen.layers.get(index, []), differences[index])
        scan = {
            "title": self._title,
            "names": self._names,
            "about": details.scan_lines(self._header),
            "patient": details.patient_details(self._header) if self._patient else {},
            "estimate": summary.get("error estimate"),
            "warnings": [doubt.text for doubt in self.digest.doubts.all() if not doubt.images],
            "notes": chosen.notes,
            "binning": chosen.binning,
            "series": arrange(entries),
            "images": contents.images,
            "texts": list(contents.texts),
        }
        # With no `<` in it, nothing in the text can end its element.
        text = json.dumps(scan, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        yield f'<script type="application/json" id="scan">{text}</script>\n'
        yield f'<script type="module">{script()}</script>\n</body>\n</html>\n'

    def _has_pixels(self, image: Image) -> bool:
        if not image.data.size:
            self.warn(f"the image of {label(image)} has no pixels, so it is not shown")
        return bool(image.data.size)

    def _summary(self, facts: Mapping[str, str]) -> Element:
        """Plain HTML, so that it can be searched, and read where scripts are blocked."""
        digest = self.digest
        parts = [tag("h2", self._title), table(list(facts.items()))]
        tables = {
            "Warnings": [(doubt.where(digest.images), doubt.text) for doubt in digest.doubts.all()],
            "Patient": list(details.patient_details(self._header).items()) * self._patient,
            "Time at work": [(name, f"{seconds:.2f} s") for name, seconds in digest.busy.items()],
        }
        for heading, rows in tables.items():
            parts += [tag("h3", heading), table(rows)] if rows else []
        return tag("div", *parts, tag("p", f"{imprint()} · for research use only", class_="soft"))


class _Contents:
    """The records of a page's images. They name their planes and their texts by number."""

    def __init__(self, patient: bool, binning: int) -> None:
        self._patient, self._binning = patient, binning
        self.images: list[dict[str, Any]] = []
        self.texts: dict[str, int] = {}
        self._planes = 0

    def add(self, entry: Entry, kept: list[str], difference: Difference | None) -> Iterator[str]:
        """Record an entry, and yield the elements that hold the pixels of its `kept` layers."""
        record: dict[str, Any] = {
            "label": label(entry.first),
            "estimate": error_estimate(entry.first.meta) if RESULT in entry.layers else None,
            "warnings": [self._text(warning) for warning in entry.warnings],
            "difference": difference and asdict(difference),
            "layers": {},
        }
        self.images.append(record)
        for name in kept:
            image = entry.layers[name].load()
            shown, phase = layers(image)
            for key, layer in ((name, shown), (f"{name}_phase", phase)):
                if layer is None or (layer is phase and name not in (RESULT, OTHER)):
                    continue
                record["layers"][key] = {
                    "plane": self._planes,
                    "shape": layer.pixels.shape,
                    "type": layer.pixels.dtype.name,
                    "scale": (layer.slope, layer.intercept),
                    "window": layer.window(),
                }
                for block in layer.binned(self._binning).blocks():
                    yield f'<script type="text/plain" id="plane-{self._planes}">{block}</script>\n'
                    self._planes += 1
            if name in (RESULT, OTHER):
                record["layers"][name] |= self._describe(image)

    def _describe(self, image: Image) -> dict[str, Any]:
        meta = details.shown_meta(image.meta, self._patient)
        return {
            "geometry": details.geometry_record(image),
            "certificate": details.certificate_record(image.meta),
            "meta": [(self._text(name), self._text(text)) for name, text in meta.items()],
        }

    def _text(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))


def _needed(entries: list[Entry], differences: list[Difference | None]) -> set[int]:
    shares = {index: each.share[1] for index, each in enumerate(differences) if each}
    worst = sorted(shares, key=shares.__getitem__)[-_MOST_DIFFERENT:]
    return {*worst, *(index for index, entry in enumerate(entries) if entry.warnings)}


@cache
def script() -> str:
    """The modules in `assets/` as one, since a single file cannot import others."""
    joined: dict[str, str] = {}

    def include(name: str) -> None:
        source = asset(name)
        for needed in _IMPORT.findall(source):
            if needed not in joined:
                include(needed)
        joined[name] = re.sub(r"^export ", "", _IMPORT.sub("", source), flags=re.MULTILINE)

    include("main.js")
    return "\n".join(joined.values())


def write_page(
    path: Path,
    images: Iterable[Image],
    header: Header | None = None,
    *,
    title: str,
    patient: bool = False,
    warn: Callable[[str], None] = lambda message: None,
) -> int:
    """Write the viewer for these images, and return how many there were."""
    count = 0
    with Page(title, header, patient=patient) as page:
        for image in images:
            page.add(image)
            count += 1
        page.write(path)
    if "left out" in page.findings:
        warn(page.findings["left out"])
    return count
