"""`csmri send`: replays a scan to an MRD server."""

import itertools
import os
import sys
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gadgets.cli import file_options, options
from gadgets.cli.file_options import is_endpoint, open_source, open_target
from gadgets.cli.text import one_line
from gadgets.errors import ConfigError, InputError

if TYPE_CHECKING:
    from gadgets.files.reading.opened import Scan
    from gadgets.files.writing.sink import Output
    from gadgets.mrd.wire import Message
    from gadgets.tools.viewer.page import Page


def send(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="A scan in any form that `csmri recon` reads.")
    ],
    target: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="OUT", help="Where the images go, as for `csmri recon`."
        ),
    ] = None,
    server: Annotated[
        str,
        typer.Option(
            "--server",
            "--host",
            metavar="ADDRESS",
            help="HOST or HOST:PORT; or tcp://HOST:PORT, the ZeroMQ input of a `csmri recon`.",
        ),
    ] = "localhost",
    port: Annotated[
        int, typer.Option("--port", "-p", min=1, max=65535, help="For an address without one.")
    ] = 9002,
    config: Annotated[
        str | None,
        typer.Option(
            "--config",
            "-c",
            metavar="CONFIG",
            help="The name of a config on the server, or an XML file to send to it.  "
            "[default: a stream's own, or default.xml]",
        ),
    ] = None,
    assignments: options.Set = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Send at the scan's own pace, by its time stamps.")
    ] = False,
    collect: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="With ZeroMQ, the output of that `csmri recon`."),
    ] = None,
    timeout: Annotated[
        float, typer.Option(min=0.1, metavar="SECONDS", help="Longest wait for the server.")
    ] = 300.0,
    format: file_options.Format = None,
    force: file_options.Force = False,
    group: file_options.Group = None,
    mask: file_options.Mask = None,
    curve: options.Curve = None,
    trajectory: file_options.Trajectory = None,
    report: options.Report = None,
    patient: options.PatientDetails = False,
) -> None:
    """Replay a scan to an MRD server, and save the images.

    It fails if the server reports an error, ends without a close or sends no image. The images
    that arrived before an error are kept beside OUT, with .partial in the name.
    """
    from gadgets.files.names import input_files
    from gadgets.files.writing.staging import check_targets
    from gadgets.hosts.client import client
    from gadgets.stream.aliases import stem
    from gadgets.stream.remote import NOISE_SCAN_CONFIG

    noise_scan = config is not None and stem(config) == NOISE_SCAN_CONFIG
    _check_route(
        source,
        target,
        server,
        collect,
        curve,
        needs_target=bool(report) or not (noise_scan or is_endpoint(server)),
    )
    link: dict[str, Any] = {"warn": file_options.warn, "timeout": timeout, "curve": curve}
    inputs = [name for name in (source, mask, trajectory, config) if name]
    files = [file for name in inputs if not is_endpoint(name) for file in input_files(name)]
    check_targets({".html": report}, force=force, inputs=files, beside=target or "")

    with ExitStack() as later, ExitStack() as stack:
        output = None
        if target is not None:
            opened = open_target(target, format=format, force=force, inputs=inputs, **link)
            output = stack.enter_context(opened)
        reading = open_source(source, group=group, mask=mask, trajectory=trajectory, **link)
        scan = stack.enter_context(reading)
        choice, *opening = _opening(scan, config, options.settings(assignments))
        data = client.paced(scan.messages) if realtime else scan.messages
        messages = itertools.chain([choice], opening, data)
        page = None
        if report is not None:
            from gadgets.tools.viewer.page import Page

            page = later.enter_context(Page(Path(source).name, scan.header, patient=patient))
        for doubt in scan.header.doubts:  # They are not in the XML, so the server cannot tell.
            file_options.warn(doubt)
            if page is not None:
                page.warn(doubt)

        if is_endpoint(server):
            from gadgets.hosts.zeromq import client as zeromq

            if not collect:
                zeromq.feed(server, messages, timeout, curve)
                return
            replies = zeromq.exchange(server, collect, messages, timeout, curve)
        else:
            replies = client.exchange(client.parse_address(server, port), messages, timeout)
        _save(stack.enter_context(closing(replies)), scan, output, page)
        if output is None or not output.count:
            _check_noise_scan(choice)
            return
        stack.close()  # The images are safe before the page is made.
        written = [*map(str, output.paths)] or [output.name]
        if page is not None and report is not None:
            page.write(report)
            written.append(str(report))
            if left_out := page.findings.get("left out"):
                file_options.warn(left_out)
    print(f"images: {output.count}, written to {one_line(', '.join(written))}", file=sys.stderr)


def _check_route(
    source: str,
    target: str | None,
    server: str,
    collect: str | None,
    curve: Path | None,
    needs_target: bool,
) -> None:
    zeromq = is_endpoint(server)
    if not zeromq and (collect or (curve and not is_endpoint(target or source))):
        raise InputError("--collect and --curve are for ZeroMQ; give --server tcp://HOST:PORT")
    if target is None and (collect or needs_target):
        raise InputError("the images need a place; give -o OUT")
    if target is not None and zeromq and not collect:
        raise InputError("images over ZeroMQ come from a second endpoint; give it with --collect")


def _save(
    replies: Iterable["Message"], scan: "Scan", output: "Output | None", page: "Page | None"
) -> None:
    from gadgets.hosts.connection.texts import reported_warning
    from gadgets.mrd.messages import Image
    from gadgets.mrd.wire import Text

    if output is not None:
        output.begin(scan.header)
    for reply in replies:
        if isinstance(reply, Image) and output is not None:
            image = scan.upright(reply)
            output.write(image)
            if page is not None:
                page.add(image)
        elif isinstance(reply, Text):
            print(f"server: {one_line(reply.text)}", file=sys.stderr)
            if page is not None and (warning := reported_warning(reply)):
                page.warn(warning)


def _check_noise_scan(choice: "Message") -> None:
    """Only a noise scan may come back without an image."""
    from gadgets.hosts.connection.request import is_noise_scan
    from gadgets.mrd.parameters import Choice
    from gadgets.stream.remote import NOISE_SCAN_CONFIG

    if not (isinstance(choice, Choice) and is_noise_scan(choice)):
        raise InputError(
            "the server sent no image, so nothing is written; check the scan and the config "
            f"(a noise scan goes with -c {NOISE_SCAN_CONFIG}.xml)"
        )


def _opening(scan: "Scan", config: str | None, settings: dict[str, str]) -> list["Message"]:
    """The config, the header and any parameters. The user's choices win over a stream's own."""
    from gadgets.mrd import wire
    from gadgets.mrd.parameters import parameters_text
    from gadgets.stream.chain import read_config_with

    choice, parameters = scan.config or wire.ConfigName("default.xml"), scan.parameters | settings
    if config is not None:
        parameters = {k: v for k, v in parameters.items() if k not in ("config", "customconfig")}
        if os.path.isfile(config):  # noqa: PTH113 (Path's method raises on a very long name)
            choice = read_config_with(Path(config), wire.ConfigText)
        elif not config.strip():
            raise ConfigError("the config's name is empty; give one, or leave out -c")
        elif config.startswith(("./", "../", ".\\", "..\\")) or Path(config).anchor:
            raise ConfigError(f"there is no config file {config!r}; check the path")
        else:
            choice = wire.ConfigName(config)
    extra = [parameters_text(parameters)] if parameters else []
    return [choice, wire.HeaderText(scan.header.raw), *extra]
