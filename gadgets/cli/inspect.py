"""`csmri inspect`: what a file holds, and what `recon` would make of it."""

import json
from pathlib import Path
from typing import Annotated

import typer

from gadgets.cli import file_options
from gadgets.cli.text import one_line
from gadgets.errors import InputError


def inspect(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCAN", help="A raw scan in any file that `csmri recon` reads, or images."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    pattern: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the sampling pattern.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Check every line of a large scan, not only its start.")
    ] = False,
    group: file_options.Group = None,
    mask: file_options.Mask = None,
    trajectory: file_options.Trajectory = None,
    force: file_options.Force = False,
) -> None:
    """Say what a file holds, and what `recon` would warn of or refuse.

    A damaged or refused scan is described as far as it goes. The exit code is 1 only if nothing
    can be read.
    """
    from gadgets.files.names import input_files
    from gadgets.tools.inspect.facts import VERSION
    from gadgets.tools.inspect.images import describe_images
    from gadgets.tools.inspect.text import rows

    if pattern is not None:
        from gadgets.files.writing.staging import check_targets

        check_targets({".png": pattern}, force=force, inputs=input_files(source))
    if (facts := describe_images(source, group)) is None:
        options = {"group": group, "mask": mask, "trajectory": trajectory}
        facts = _describe_scan(source, pattern, quick=not everything, **options)
    elif pattern is not None:
        raise InputError(f"{source} holds images, which have no sampling pattern; give a raw scan")
    if as_json:
        print(json.dumps({"csmri": VERSION, **facts}, indent=2))
    else:
        for name, text in rows(facts):
            print(f"{name + ':':<16}{one_line(text)}")


def _describe_scan(
    source: str, pattern: Path | None, quick: bool, **options: str | None
) -> dict[str, object]:
    from gadgets.tools.inspect.examination import examine
    from gadgets.tools.inspect.scans import describe_scan

    found = examine(source, quick=quick, **options)
    if pattern is not None:
        from gadgets.files.writing.staging import staged
        from gadgets.tools.inspect.pattern import write_pattern

        with staged(pattern) as temporary:
            write_pattern(temporary, found)
    return describe_scan(found)
