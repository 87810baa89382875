"""`csmri serve`: the MRD server."""

import gc
import logging
import math
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from gadgets.cli import options
from gadgets.errors import ConfigError


def serve(
    host: Annotated[
        str, typer.Option(help="Address to listen on; 0.0.0.0 lets other machines connect.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option("--port", "-p", min=0, max=65535, help="0 takes a free port.")
    ] = 9002,
    config: options.Config = "default",
    assignments: options.Set = None,
    config_folders: Annotated[
        list[Path] | None,
        typer.Option(
            "--config-folder",
            metavar="FOLDER",
            help="More configs that clients may name. May be repeated.",
        ),
    ] = None,
    max_clients: Annotated[int, typer.Option(min=1, max=512, help="Scans at a time.")] = 8,
    timeout: Annotated[
        float | None,
        typer.Option(
            min=0.1,
            metavar="SECONDS",
            help="Longest pause within a scan.  [default: 300; with --gadgetron 3600]",
        ),
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Keep each incoming stream here, for replay."),
    ] = None,
    gadgetron: Annotated[
        bool,
        typer.Option("--gadgetron", help="Serve Gadgetron's <connect> nodes instead of clients."),
    ] = False,
    publish: options.Publish = None,
    cluster: options.Cluster = None,
    curve: options.Curve = None,
    aliases: Annotated[
        list[str] | None,
        typer.Option(
            "--alias",
            metavar="NAME=CONFIG",
            help="Run CONFIG for clients that ask for NAME, which may hold *. May be repeated.",
        ),
    ] = None,
    noise_folder: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Keep noise scans here, for later scans that name them.  "
            "[default: $CSMRI_NOISE_FOLDER, or ~/.cache/csmri/noise]",
        ),
    ] = None,
    scan_timeout: Annotated[
        float,
        typer.Option(
            min=0.1,
            metavar="SECONDS",
            help="Longest that one scan may compute. Its finished images are delivered.",
        ),
    ] = 3600.0,
    memory: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE",
            help="Memory that all scans share, such as 8G. A scan waits for its part, or is "
            "refused.  [default: 3/4 of the machine's or the container's]",
        ),
    ] = None,
) -> None:
    """Reconstruct scans that MRD clients send, in Gadgetron's place.

    Clients that ask for `default` get --config. SIGTERM or Ctrl-C lets running scans finish; a
    second one does not.
    """
    from gadgets.hosts.connection.conversation import log
    from gadgets.hosts.connection.noise.store import NoiseStore
    from gadgets.hosts.server.memory.sizes import parse_size
    from gadgets.hosts.server.options import ServerOptions
    from gadgets.hosts.server.server import Server
    from gadgets.hosts.server.warm_up import warm_up
    from gadgets.stream.pipeline import with_settings
    from gadgets.stream.remote import ClientConfigs

    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False

    settings = options.settings(assignments)
    configs = ClientConfigs(config_folders or (), settings, config, aliases or ())
    # Gadgetron's own buffering can hold all data back until the scan is over.
    timeout = timeout or (3600 if gadgetron else 300)
    if math.isnan(timeout + scan_timeout):
        raise ConfigError("a time-out cannot be nan; give seconds, or inf for no limit")
    budget = None if memory is None else parse_size(memory)
    limits = ServerOptions(
        host, port, max_clients, timeout, record, gadgetron, scan_timeout, budget
    )
    server = Server(configs, limits, NoiseStore.in_folder(noise_folder))

    def stop(number: int, _frame: object) -> None:
        server.stop()
        signal.signal(number, lambda number, _frame: os._exit(128 + number))

    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    # Other chains pass over a setting for a gadget that they lack; here a misspelt one is refused.
    pipeline = with_settings(configs.by_name("default"), settings)
    with options.runner(publish, cluster, curve) as run:
        if cluster is None:
            warm_up(pipeline)
        gc.freeze()  # so that the collection after each connection does not walk all of torch
        log.info("listening on %s:%d", *server.address)
        server.serve(run)
