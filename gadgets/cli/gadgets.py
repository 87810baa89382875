"""`csmri gadgets`: the gadgets that a config may name, and their properties."""

import shutil
from typing import Annotated

import typer

from gadgets.cli.text import one_line
from gadgets.errors import ConfigError


def gadgets(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[GADGET]...", help="Only these gadgets.")
    ] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print a reference page; plugins only if named.")
    ] = False,
) -> None:
    """List the gadgets, with each property's default, range and meaning."""
    from gadgets.stream import reference, registry

    known = registry.classnames()
    wanted = [name + "Gadget" if name + "Gadget" in known else name for name in names or ()]
    chosen = {name: registry.find_gadget(name) for name in wanted}
    if markdown:
        chosen = chosen or {name: registry.find_gadget(name) for name in registry.BUILT_IN}
        print(reference.as_markdown(chosen), end="")
        return
    width = min(100, max(40, shutil.get_terminal_size().columns))
    entries = []
    for name in chosen or known:
        try:
            entries.append(reference.as_text(name, registry.find_gadget(name), width))
        except ConfigError as error:  # one broken plugin should not hide the rest
            entries.append(f"{one_line(name)}\n  {one_line(error)}")
    print("\n\n".join(entries))
