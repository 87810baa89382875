"""Builds HTML in which other people's text stays text."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from gadgets import __version__


def asset(name: str) -> str:
    """The text of a file in `assets/`."""
    return files(__package__).joinpath("assets", name).read_text("utf-8")


def printable(text: str) -> str:
    """Text that XML, HTML and terminals can all hold."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def tag(name: str, /, *children: Element | str, **attributes: object) -> Element:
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


def table(rows: Sequence[Sequence[Element | str]]) -> Element:
    """A table without headings."""
    return tag("table", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def html(element: Element) -> str:
    """An element as text."""
    return tostring(element, "unicode", method="html")


def policy(script: str, handler: str = "") -> str:
    """A content security policy under which a page loads nothing, and runs only this code."""
    allowed = f"'unsafe-hashes' {_checksum(handler)} " * bool(handler) + _checksum(script)
    return (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; "
        f"style-src 'unsafe-inline'; script-src {allowed}"
    )


def _checksum(code: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"


def imprint() -> str:
    """What made a page, and when."""
    return f"csmri-gadgets {__version__} · {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
