"""The HTML report of a verification or of one scan: one file, with no script and no links out."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, tostring

import numpy as np

from gadgets import __version__
from gadgets.files.writing.png import grey_levels, write_png
from gadgets.files.writing.series import certificate, value_range
from gadgets.tools.viewer.digest import Panel, energy_curve, network_steps

#: The error at which the map saturates, as a share of the reference's peak.
ERROR_RANGE = 0.2
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
:root { color-scheme: light dark; --good: #1a8545; --bad: #d23b30; --faint: #8884; --soft: #7d7d7d }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem;
  overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { font-size: 1.2rem; margin: 0 } h3 { font-size: 1rem; margin: 1rem 0 0 }
section { border-top: 1px solid var(--faint); margin-top: 1.5rem; padding-top: 1rem }
p { margin: .3rem 0 } a { color: inherit } summary { cursor: pointer; color: var(--soft) }
table { border-collapse: collapse; margin: .5rem 0; font-variant-numeric: tabular-nums }
td { padding: .1rem 1rem .1rem 0; text-align: left; vertical-align: top }
td:not(:last-child) { white-space: nowrap }
.passed { color: var(--good); font-weight: 600 } .failed { color: var(--bad); font-weight: 600 }
.note, figcaption { color: var(--soft); font-size: .87rem }
.warning { border-left: 3px solid #d99a00; padding-left: .6rem }
.timings { display: flex; flex-wrap: wrap; gap: 0 1.2rem }
.columns { display: flex; flex-wrap: wrap; gap: 0 3rem; align-items: flex-start }
.row { display: grid; gap: .7rem; grid-template-columns: repeat(auto-fit, minmax(15rem, 1fr)) }
figure { margin: .4rem 0; max-width: 24rem } img, svg { display: block; width: 100% }
img { image-rendering: pixelated }
svg text { font-size: 10px; fill: var(--soft) } svg path { fill: none; stroke: var(--soft) }
svg circle { fill: var(--good) } svg .rejected { stroke: var(--bad); stroke-width: 1.6 }
"""


@dataclass(frozen=True)
class Check:
    """One expectation, and what was found."""

    name: str
    passed: bool
    detail: str


@dataclass
class Section:
    """A case, or a scan. With no checks it has no verdict. `timings` are in seconds."""

    name: str
    description: str = ""
    checks: list[Check] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    panels: list[Panel] = field(default_factory=list)

    @property
    def failures(self) -> list[Check]:
        """The checks that did not pass."""
        return [check for check in self.checks if not check.passed]


def printable(text: str) -> str:
    """Text that XML, HTML and terminals can all hold."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _tag(name: str, /, *children: Element | str, **attributes: object) -> Element:
    """Text enters the page only through here, so the serialiser escapes all of it."""
    element = Element(name, {k.strip("_").replace("_", "-"): str(v) for k, v in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + printable(child)
        else:
            element.text = (element.text or "") + printable(child)
    return element


def render_report(title: str, subtitle: str, sections: list[Section]) -> bytes:
    """The page, in UTF-8."""
    made = f"csmri-gadgets {__version__} · {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", title),
        _tag("style", _STYLE),
    )
    body = _tag("body", _tag("h1", title))
    body.append(_tag("p", f"{subtitle} · {made} · for research use only", class_="note"))
    if any(section.checks for section in sections):
        body.extend(_overview(sections))
    body.extend(_section(section, number) for number, section in enumerate(sections))
    page = tostring(_tag("html", head, body, lang="en"), "unicode", method="html")
    return f"<!doctype html>\n{page}\n".encode()


def _verdict(passed: bool) -> Element:
    word = "passed" if passed else "failed"
    return _tag("span", word, class_=word)


def _table(rows: Sequence[Sequence[Element | str]]) -> Element:
    return _tag("table", *(_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows))


def _overview(sections: list[Section]) -> list[Element]:
    failed = sum(bool(section.failures) for section in sections)
    rows: list[list[Element | str]] = [
        [
            _verdict(not section.failures),
            _tag("a", section.name, href=f"#case-{number}"),
            f"{section.timings.get('total', 0):.2f} s",
            ", ".join(check.name for check in section.failures) or section.description,
        ]
        for number, section in sorted(enumerate(sections), key=lambda pair: not pair[1].failures)
    ]
    count = f"{len(sections) - failed} passed, {failed} failed"
    return [_tag("h3", count, class_="failed" if failed else "passed"), _table(rows)]


def _section(section: Section, number: int) -> Element:
    verdict: list[Element | str] = [" ", _verdict(not section.failures)] if section.checks else []
    checks = _table([[_verdict(each.passed), each.name, each.detail] for each in section.checks])
    tables = [table for table in (checks, _table(list(section.facts.items()))) if len(table)]
    timings = (_tag("span", f"{name} {value:.3f} s") for name, value in section.timings.items())
    element = _tag("section", _tag("h2", section.name, *verdict), id=f"case-{number}")
    element.append(_tag("p", section.description, class_="note"))
    element.extend(_tag("p", warning, class_="warning") for warning in section.warnings)
    element.append(_tag("div", *tables, class_="columns"))
    element.append(_tag("p", *timings, class_="note timings"))
    for panel in section.panels:
        element.extend([_tag("h3", panel.title), _tag("div", *_figures(panel), class_="row")])
        if record := certificate(panel.meta):
            rows = _table([[name, " ".join(values)[:4000]] for name, values in record.items()])
            element.append(_tag("details", _tag("summary", "Certificate"), rows))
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
        caption = _tag("figcaption", "Energy ")
        if accepted:
            caption.append(_tag("span", "● accepted ", class_="passed"))
            caption.append(_tag("span", "× rejected", class_="failed"))
        figures.append(_tag("figure", _energy_plot(energy, accepted), caption))
    return figures


def _picture(levels: np.ndarray, caption: str, aspect: float) -> Element:
    file = io.BytesIO()
    write_png(file, levels)
    source = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    shape = f"aspect-ratio: {levels.shape[1] / (levels.shape[0] * aspect):.4f}"
    picture = _tag("img", src=source, alt=caption, style=shape)
    return _tag("figure", picture, _tag("figcaption", caption))


def _energy_plot(energy: list[float], accepted: list[bool]) -> Element:
    logarithmic = 0 < 10 * min(energy) < max(energy)
    heights = np.log(energy) if logarithmic else np.array(energy)
    across = np.linspace(58, 230, len(energy))
    down = 208 - 196 * (heights - heights.min()) / (np.ptp(heights) or 1)
    points = [f"{x:.1f} {y:.1f}" for x, y in zip(across, down, strict=True)]
    plot = _tag(
        "svg",
        _tag("path", d="M52 6V216H236"),
        _tag("path", d="M" + "L".join(points)),
        _tag("text", f"{max(energy):.4g}", x=48, y=15, text_anchor="end"),
        _tag("text", "log" if logarithmic else "", x=48, y=114, text_anchor="end"),
        _tag("text", f"{min(energy):.4g}", x=48, y=211, text_anchor="end"),
        _tag("text", "0", x=55, y=230),
        _tag("text", "iteration", x=144, y=230, text_anchor="middle"),
        _tag("text", str(len(energy) - 1), x=234, y=230, text_anchor="end"),
        viewBox="0 0 240 240",
        role="img",
    )
    for x, y, taken in zip(across[1:], down[1:], accepted, strict=False):
        cross = f"M{x - 3:.1f} {y - 3:.1f}l6 6m-6 0l6 -6"
        dot = _tag("circle", cx=f"{x:.1f}", cy=f"{y:.1f}", r=3)
        plot.append(dot if taken else _tag("path", d=cross, class_="rejected"))
    return plot
