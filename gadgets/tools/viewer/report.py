"""The HTML report of a verification: one file, with no links out.

Only the viewers of failed cases need a script. Still pictures stand beside them, since CI servers
often block scripts in the files that they show.
"""

import base64
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

import numpy as np

from gadgets.files.writing.png import grey_levels, write_png
from gadgets.files.writing.series import certificate, value_range
from gadgets.mrd.certificate import energy_curve, error_estimate, network_steps
from gadgets.mrd.messages import Image
from gadgets.tools.viewer.digest import Panel
from gadgets.tools.viewer.labels import percent
from gadgets.tools.viewer.markup import asset, html, imprint, policy, printable, table, tag
from gadgets.tools.viewer.page import Page, script

#: The error at which the map saturates, as a share of the reference's peak.
ERROR_RANGE = 0.2
_MOST_BYTES_A_CASE = 8 << 20
#: A browser takes long over a hundred viewers, so the later ones start only when they are opened.
_VIEWS_OPEN_AT_FIRST = 3
#: An element that is open from the start can be toggled before the browser has read its children.
_START_VIEW = (
    "const start = (view) => view.content && view.replaceWith(view.content); "
    "if (document.readyState != 'loading') start(this.lastChild); "
    "else document.addEventListener('DOMContentLoaded', () => start(this.lastChild))"
)


@dataclass(frozen=True)
class Check:
    """One expectation, and what was found."""

    name: str
    passed: bool
    detail: str


@dataclass
class Section:
    """A case. With no checks it has no verdict.

    Attributes:
        timings: in seconds.
        view: a viewer's page to show inside the report, from `case_view`.
    """

    name: str
    description: str = ""
    checks: list[Check] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    panels: list[Panel] = field(default_factory=list)
    view: str = ""

    @property
    def failures(self) -> list[Check]:
        """The checks that did not pass."""
        return [check for check in self.checks if not check.passed]


def case_view(name: str, images: Iterable[Image], references: Iterable[Image] | None) -> str:
    """A `Section.view` of a case's images, beside their references if it has any."""
    names = None if references is None else ("Result", "Reference")
    with Page(name, names=names, most_bytes=_MOST_BYTES_A_CASE) as page:
        for image in images:
            page.add(image)
        for image in references or ():
            page.add_other(image)
        return "".join(page.render())


def render_report(title: str, subtitle: str, sections: list[Section]) -> bytes:
    """The page, in UTF-8."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy(script(), _START_VIEW)),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", asset("report.css")),
    )
    body = tag("body", tag("h1", title))
    body.append(tag("p", f"{subtitle} · {imprint()} · for research use only", class_="note"))
    if any(section.checks for section in sections):
        body.extend(_overview(sections))
    opened = [number for number, each in enumerate(sections) if each.view][:_VIEWS_OPEN_AT_FIRST]
    body.extend(_section(each, number, number in opened) for number, each in enumerate(sections))
    page = html(tag("html", head, body, lang="en"))
    return f"<!doctype html>\n{page}\n".encode()


def _verdict(passed: bool) -> Element:
    word = "passed" if passed else "failed"
    return tag("span", word, class_=word)


def _overview(sections: list[Section]) -> list[Element]:
    failed = sum(bool(section.failures) for section in sections)
    rows: list[list[Element | str]] = [
        [
            _verdict(not section.failures),
            tag("a", section.name, href=f"#case-{number}"),
            f"{section.timings.get('total', 0):.2f} s",
            ", ".join(check.name for check in section.failures) or section.description,
        ]
        for number, section in sorted(enumerate(sections), key=lambda pair: not pair[1].failures)
    ]
    count = f"{len(sections) - failed} passed, {failed} failed"
    return [tag("h3", count, class_="failed" if failed else "passed"), table(rows)]


def _section(section: Section, number: int, opened: bool) -> Element:
    verdict: list[Element | str] = [" ", _verdict(not section.failures)] if section.checks else []
    checks = table([[_verdict(each.passed), each.name, each.detail] for each in section.checks])
    tables = [each for each in (table(list(section.facts.items())), checks) if len(each)]
    timings = (tag("span", f"{name} {value:.3f} s") for name, value in section.timings.items())
    element = tag("section", tag("h2", section.name, *verdict), id=f"case-{number}")
    element.append(tag("p", section.description, class_="note"))
    element.extend(tag("p", warning, class_="warning") for warning in section.warnings)
    element.append(tag("div", *tables, class_="columns"))
    element.append(tag("p", *timings, class_="note timings"))
    if section.view:
        frame = tag("template", tag("iframe", srcdoc=section.view, title=printable(section.name)))
        state = {"open": ""} if opened else {}
        element.append(
            tag("details", tag("summary", "Viewer"), frame, ontoggle=_START_VIEW, **state)
        )
    for panel in section.panels:
        estimate = error_estimate(panel.meta)
        lead = "" if estimate is None else f"Estimated error {percent(estimate)}: "
        element.append(tag("h3", lead + panel.title))
        doubts = panel.meta.get("CSMRI_Warning", ())
        element.extend(tag("p", doubt, class_="warning") for doubt in doubts)
        element.append(tag("div", *_figures(panel), class_="row"))
        if record := certificate(panel.meta):
            rows = table([[name, " ".join(values)[:4000]] for name, values in record.items()])
            element.append(tag("details", tag("summary", "Certificate"), rows))
    return element


def _figures(panel: Panel) -> list[Element]:
    named = {
        "Reference": panel.reference,
        "Zero filling": panel.zero_filled,
        "Result": panel.result,
    }
    planes = {name: np.nan_to_num(plane) for name, plane in named.items() if plane is not None}
    low, high = value_range(planes.values())
    figures = [
        _picture(grey_levels(plane, low, high), f"{name}, {low:.3g} to {high:.3g}", panel.aspect)
        for name, plane in planes.items()
    ]
    reference, result = planes.get("Reference"), planes["Result"]
    if reference is not None and reference.shape == result.shape:
        error = np.abs(result - reference) / (ERROR_RANGE * value_range([reference])[1])
        heat = grey_levels(3 * error[..., None] - np.arange(3), 0, 1)  # Black, red, yellow, white.
        figures.append(_picture(heat, f"Error, white at {ERROR_RANGE:.0%} of peak", panel.aspect))
    energy, accepted = energy_curve(panel.meta)[0], network_steps(panel.meta)
    if energy and all(map(math.isfinite, energy)):
        caption = tag("figcaption", "Energy ")
        if accepted:
            caption.append(tag("span", "● accepted ", class_="passed"))
            caption.append(tag("span", "× rejected", class_="failed"))
        figures.append(tag("figure", _energy_plot(energy, accepted), caption))
    return figures


def _picture(levels: np.ndarray, caption: str, aspect: float) -> Element:
    file = io.BytesIO()
    write_png(file, levels)
    source = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    shape = f"aspect-ratio: {levels.shape[1] / (levels.shape[0] * aspect):.4f}"
    picture = tag("img", src=source, alt=caption, style=shape)
    return tag("figure", picture, tag("figcaption", caption))


def _energy_plot(energy: list[float], accepted: list[bool]) -> Element:
    logarithmic = 0 < 10 * min(energy) < max(energy)
    heights = np.log(energy) if logarithmic else np.array(energy)
    across = np.linspace(58, 230, len(energy))
    down = 208 - 196 * (heights - heights.min()) / (np.ptp(heights) or 1)
    points = [f"{x:.1f} {y:.1f}" for x, y in zip(across, down, strict=True)]
    plot = tag(
        "svg",
        tag("path", d="M52 6V216H236"),
        tag("path", d="M" + "L".join(points)),
        tag("text", f"{max(energy):.4g}", x=48, y=15, text_anchor="end"),
        tag("text", "log" if logarithmic else "", x=48, y=114, text_anchor="end"),
        tag("text", f"{min(energy):.4g}", x=48, y=211, text_anchor="end"),
        tag("text", "0", x=55, y=230),
        tag("text", "iteration", x=144, y=230, text_anchor="middle"),
        tag("text", str(len(energy) - 1), x=234, y=230, text_anchor="end"),
        viewBox="0 0 240 240",
        role="img",
    )
    for x, y, taken in zip(across[1:], down[1:], accepted, strict=False):
        cross = f"M{x - 3:.1f} {y - 3:.1f}l6 6m-6 0l6 -6"
        dot = tag("circle", cx=f"{x:.1f}", cy=f"{y:.1f}", r=3)
        plot.append(dot if taken else tag("path", d=cross, class_="rejected"))
    return plot
