"""The options that several commands share, and what they stand for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gadgets.errors import ConfigError

if TYPE_CHECKING:
    from gadgets.api.selection import Selection
    from gadgets.stream.pipeline import Runner

Config = Annotated[
    str,
    typer.Option(
        "--config", "-c", metavar="CONFIG", help="A config's name (see `csmri info`) or XML file."
    ),
]
ScanConfig = Annotated[
    str | None,
    typer.Option(
        "--config",
        "-c",
        metavar="CONFIG",
        help="A config's name (see `csmri info`) or XML file.  "
        "[default: a stream's own, or default]",
    ),
]
Only = Annotated[
    list[str] | None,
    typer.Option(
        "--only",
        metavar="COUNTER=VALUES",
        help="Take a part of the scan, as slice=3,repetition=0 or slice=0,4-6. Counts from 0.",
    ),
]
Noise = Annotated[
    str | None,
    typer.Option(
        "--noise",
        metavar="SCAN",
        help="A separate noise scan, as Siemens scanners make one; "
        "its noise lines replace the scan's own.",
    ),
]
Report = Annotated[
    Path | None,
    typer.Option(
        "--report", metavar="FILE.html", help="Write the page of `csmri view` for the images."
    ),
]
PatientDetails = Annotated[
    bool,
    typer.Option("--patient-details", help="Put the patient's name and details into the page."),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="GADGET.PROPERTY=VALUE",
        help="Override a property (see `csmri gadgets`). May be repeated.",
    ),
]
Publish = Annotated[
    str | None,
    typer.Option(
        "--publish",
        metavar="ENDPOINT",
        help="Publish events and images over ZeroMQ, for `csmri monitor`. A port means loopback.",
    ),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="ADDRESS",
        help="Calibrate and reconstruct on the workers of this Dask scheduler; `local` starts one.",
    ),
]
Curve = Annotated[
    Path | None,
    typer.Option(
        "--curve", metavar="FOLDER", help="Encrypt and authenticate ZeroMQ with these CURVE keys."
    ),
]


def settings(assignments: list[str] | None) -> dict[str, str]:
    """The `--set` options, as a pipeline's settings."""
    found = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not (equals and key.strip()):
            raise ConfigError(f"cannot set {assignment!r}; write --set Gadget.property=value")
        found[key.strip()] = value
    return found


def selection(parts: list[str] | None) -> "Selection | None":
    """The `--only` options, taken together."""
    from gadgets.api.selection import Selection

    return Selection.parse(",".join(parts)) if parts else None


@contextmanager
def runner(
    publish: str | None = None, cluster: str | None = None, curve: Path | None = None
) -> Iterator["Runner"]:
    """What runs scans under these options. Any number of scans and threads may share it."""
    from gadgets.stream.pipeline import Pipeline

    run: Runner = Pipeline.run
    with ExitStack() as stack:
        publisher = None
        if publish is not None:  # first, so that subscribers can join while a cluster starts
            from gadgets.hosts.zeromq.publisher import Publisher

            publisher = stack.enter_context(Publisher(publish, curve))
        if cluster is not None:
            from gadgets.hosts.cluster.cluster import connect

            run = stack.enter_context(connect(cluster)).run
        yield publisher.watching(run) if publisher else run
