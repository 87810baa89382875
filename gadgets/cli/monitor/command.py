"""`csmri monitor`: watch a host that publishes."""

import json
import sys
from contextlib import ExitStack
from typing import Annotated

import typer

from gadgets.cli import options

_REFRESH_SECONDS = 0.25


def monitor(
    endpoint: Annotated[
        str, typer.Argument(metavar="ENDPOINT", help="What the host was given as --publish.")
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each event as a line of JSON.")
    ] = False,
    scans: Annotated[
        int | None, typer.Option(min=1, metavar="COUNT", help="Exit when this many have ended.")
    ] = None,
    curve: options.Curve = None,
) -> None:
    """Watch scans live: error estimates, warnings, queues and latency.

    In a pipe or a log, it prints a line for each image, warning and error instead.
    """
    from rich.live import Live

    from gadgets.cli.monitor.board import Board
    from gadgets.hosts.zeromq.publisher import subscribe

    with ExitStack() as stack:
        subscription = stack.enter_context(subscribe(endpoint, curve))
        board = Board(subscription.endpoint)
        live = sys.stdout.isatty() and not as_json
        if live:
            stack.enter_context(Live(board, refresh_per_second=1 / _REFRESH_SECONDS))
        while scans is None or board.ended < scans:
            event = subscription.receive(_REFRESH_SECONDS)
            if subscription.connected and not board.connected and not live:
                print(f"watching {subscription.endpoint}", file=sys.stderr, flush=True)
            board.connected = subscription.connected
            if event is None:
                board.idle()
                continue
            line = board.update(event)
            if as_json or (line and not live):
                print(json.dumps(event) if as_json else line, flush=True)
