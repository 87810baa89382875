"""Describes gadgets from their declarations, for the terminal and for the manual."""

import inspect
import textwrap
from collections.abc import Mapping
from typing import Any

from gadgets.stream.gadget import Gadget
from gadgets.stream.properties import Property

_PAGE_HEAD = """# Gadgets and their properties

<!-- Written by `csmri gadgets --markdown > docs/gadgets.md`. Edit the declarations instead. -->

Set a property in a config's XML or with `--set Gadget.property=value`; see
[configuration](configuration.md). The defaults below are the gadgets' own, and a config may set
others. Stateless gadgets are those that a [cluster](cluster.md) runs.
"""


def _summary(gadget: type[Gadget]) -> str:
    first_paragraph = inspect.cleandoc(gadget.__doc__ or "").partition("\n\n")[0]
    kinds = ", ".join(kind.__name__ for kind in gadget.handles) or "no message"
    stateless = " Stateless." if gadget.stateless else ""
    return " ".join(f"{first_paragraph} Takes {kinds}.{stateless}".split())


def _default(declared: Property[Any]) -> str:
    value = declared.default
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).lower() if isinstance(value, bool) else str(value) or '""'


def _meaning(declared: Property[Any]) -> str:
    words = " ".join(declared.help.split())
    if declared.local and declared.remote_choices:
        return f"{words} A remote client may give only {', '.join(declared.remote_choices)}."
    return f"{words} A remote client cannot set it." if declared.local else words


def as_text(classname: str, gadget: type[Gadget], width: int) -> str:
    """One gadget, for a terminal of that many columns."""

    def fill(words: str, indent: int) -> str:
        margin = " " * indent
        return textwrap.fill(words, width, initial_indent=margin, subsequent_indent=margin)

    lines = [classname, fill(_summary(gadget), 2)]
    for name, declared in gadget.properties().items():
        lines.append(fill(f"{name} = {_default(declared)}  ({declared.allowed})", 4))
        lines.append(fill(_meaning(declared), 8))
    return "\n".join(lines)


def as_markdown(gadgets: Mapping[str, type[Gadget]]) -> str:
    """The reference page of these gadgets."""
    lines = [_PAGE_HEAD.rstrip()]
    for classname, gadget in gadgets.items():
        lines += ["", f"## {classname}", "", _summary(gadget)]
        if gadget.properties():
            lines += ["", "| Property | Default | Values | Meaning |", "|---|---|---|---|"]
        for name, declared in gadget.properties().items():
            cells = (f"`{name}`", f"`{_default(declared)}`", declared.allowed, _meaning(declared))
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"
