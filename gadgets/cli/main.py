"""The `csmri` command: finds the subcommand, and shows any failure as one line."""

import gc
import io
import os
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from gadgets import __version__
from gadgets.allocator import reuse_freed_memory
from gadgets.cli.text import one_line
from gadgets.errors import CsmriError

COMMANDS = (
    "recon",
    "view",
    "inspect",
    "convert",
    "serve",
    "send",
    "simulate",
    "verify",
    "monitor",
    "train",
    "gadgets",
    "info",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"csmri-gadgets {__version__}")
        raise typer.Exit


def _csmri(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Reconstruct undersampled MRI, with a certificate on every image. For research use only."""


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    """Each command is the function of its name in the module of its name."""
    app = typer.Typer(
        callback=_csmri,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,  # rich's help takes longer to import than all the rest
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for command in commands:
        if find_spec(f"gadgets.cli.{command}"):
            app.command(command)(getattr(import_module(f"gadgets.cli.{command}"), command))
    return app


def _explain(error: Exception) -> str:
    if isinstance(error, CsmriError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; close other programs, or use a larger machine"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {error}; run with CSMRI_DEBUG=1 for a traceback to report"


def _leave_stuck_threads(status: int) -> None:
    """Python can abort or hang at exit if a cancelled chain's thread is in a read or in torch."""
    runner = sys.modules.get("gadgets.stream.runner")
    if runner and any(each.name.startswith(runner.THREAD_PREFIX) for each in threading.enumerate()):
        try:
            sys.stderr.flush()
            sys.stdout.flush()
        finally:
            os._exit(status)


def main() -> None:
    """Run the command line. Exits with 1 on a failure, 2 on wrong usage and 130 on Ctrl-C."""
    chosen = [word for word in sys.argv[1:2] if word in COMMANDS]
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Greek letter must not end a run in ASCII
        sys.stdout.reconfigure(errors="backslashreplace")
    status = 0
    reuse_freed_memory()
    # Importing torch makes so many objects that collecting at the usual pace takes a fifth of it.
    gc.set_threshold(50_000)
    try:
        build_app(chosen or COMMANDS)(prog_name="csmri")
    except SystemExit as leaving:
        if not isinstance(leaving.code, int | None):
            raise
        status = leaving.code or 0
    except KeyboardInterrupt:
        status = 130
    except Exception as error:
        if os.environ.get("CSMRI_DEBUG", "0") not in ("", "0"):
            raise
        print(f"csmri: error: {one_line(_explain(error))}", file=sys.stderr)
        status = 1
    _leave_stuck_threads(status)
    gc.freeze()  # or Python would walk all of torch once more on its way out
    sys.exit(status)
