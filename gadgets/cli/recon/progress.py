"""The progress bar of `csmri recon` and `csmri view`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gadgets.stream.events import Listener


@contextmanager
def progress_bar(
    read: Callable[[], float | None], listener: "Listener", *, wanted: bool
) -> Iterator["Listener"]:
    """`listener`, which now also draws a bar on standard error if that is a terminal.

    No header tells reliably how many images a scan has. The bar therefore shows the share of the
    input that has been `read`, times the share of its buffers whose images are finished.
    """
    if not (wanted and sys.stderr.isatty()):
        yield listener
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("reading", total=None)
        buffers, done, share, doing = 0, 0, 0.0, "reading"

        def listen(kind: str, fields: dict[str, Any]) -> None:
            nonlocal buffers, done, share, doing
            listener(kind, fields)
            if kind == "buffer_complete":
                buffers += 1
                doing = "calibrating" if buffers == 1 else doing
            elif kind == "iteration":
                doing = f"slice {fields['slice']}, iteration {fields['iteration']}"
            elif kind == "image":
                done += fields["role"] == "reconstruction"
            share = max(share, (read() or 0) * done / max(buffers, done, 1))
            description = f"{done} of {max(buffers, done)} buffers done; {doing}"
            total = 1 if share else None
            bar.update(task, total=total, completed=share, description=description)

        yield listen
