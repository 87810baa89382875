"""The options of the commands that read a scan and save images."""

import sys
from typing import Annotated

import typer

from gadgets.cli.text import one_line

Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="mrd, stream, nifti, dicom or png.  [default: by the output's ending]",
    ),
]
Force = Annotated[bool, typer.Option("--force", "-f", help="Replace files that exist.")]
Group = Annotated[
    str | None,
    typer.Option("--group", metavar="NAME", help="Which scan of an HDF5 file that has several."),
]
Mask = Annotated[
    str | None,
    typer.Option(
        "--mask",
        metavar="NAME|FILE",
        help="Undersample array input by another of its arrays, or by a .npy or .cfl file.",
    ),
]


def warn(message: str) -> None:
    """Show a warning, which may quote other people's text, as one line."""
    print(f"csmri: warning: {one_line(message)}", file=sys.stderr)
