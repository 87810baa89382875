"""The options of the commands that read a scan and save images, and what they stand for."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gadgets.cli.text import one_line
from gadgets.errors import InputError

if TYPE_CHECKING:
    from gadgets.files.reading.opened import Scan
    from gadgets.files.writing.sink import Output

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
Trajectory = Annotated[
    str | None,
    typer.Option(
        "--trajectory",
        metavar="FILE",
        help="Where the samples of a radial or spiral scan lie: a NumPy, BART or MRD file.",
    ),
]


def warn(message: str) -> None:
    """Show a warning, which may quote other people's text, as one line."""
    print(f"csmri: warning: {one_line(message)}", file=sys.stderr)


def is_endpoint(name: str) -> bool:
    """Whether an input or output is ZeroMQ's. This one does not import it."""
    return name.startswith(("tcp://", "ipc://"))


@contextmanager
def open_source(
    source: str,
    *,
    group: str | None = None,
    mask: str | None = None,
    trajectory: str | None = None,
    warn: Callable[[str], None] = warn,
    timeout: float = 60.0,
    curve: Path | None = None,
) -> Iterator["Scan"]:
    """The scan that IN names: a file, a pipe, or a ZeroMQ endpoint that we bind."""
    if not is_endpoint(source):
        from gadgets.files.reading.scans import open_scan

        with open_scan(source, group=group, mask=mask, trajectory=trajectory, warn=warn) as scan:
            yield scan
        return
    from gadgets.files.reading.stream import read_stream
    from gadgets.files.reading.trajectories.files import read_trajectory
    from gadgets.files.reading.trajectories.lines import with_trajectory
    from gadgets.hosts.zeromq.streams import open_reader

    if mask is not None:
        raise InputError("--mask is for k-space arrays; leave it out for an MRD scan")
    with open_reader(source, bind=True, timeout=timeout, curve=curve) as file:
        scan = read_stream(file, source)
        yield scan if trajectory is None else with_trajectory(scan, read_trajectory(trajectory))


@contextmanager
def open_target(
    target: str,
    *,
    format: str | None = None,
    force: bool = False,
    inputs: Iterable[str] = (),
    warn: Callable[[str], None] = warn,
    timeout: float = 60.0,
    curve: Path | None = None,
) -> Iterator["Output"]:
    """The output that OUT names: files, a pipe, or a ZeroMQ endpoint that we bind."""
    if not is_endpoint(target):
        from gadgets.files.writing.outputs import open_output

        with open_output(target, format=format, force=force, inputs=inputs, warn=warn) as output:
            yield output
        return
    from gadgets.files.writing.pipes import check_stream_format, to_stream
    from gadgets.hosts.zeromq.streams import open_writer

    check_stream_format(target, format)
    with (
        open_writer(target, bind=True, timeout=timeout, curve=curve) as file,
        to_stream(file, target, always_close=True) as output,
    ):
        yield output
