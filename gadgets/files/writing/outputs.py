"""Saves a scan's images: to files that appear only when whole, or down a pipe as they come.

If the scan fails or is interrupted, the output is not made, and the images that were finished are
kept under a name with `.partial` in it.
"""

import itertools
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from gadgets.errors import CsmriError
from gadgets.files.names import input_files, is_standard_output
from gadgets.files.writing.formats import Layout, Warn, choose_layout, convert, ending_of
from gadgets.files.writing.pipes import check_stream_format, to_pipe
from gadgets.files.writing.scratch import SPOOL, abandoned_spools
from gadgets.files.writing.sidecar import existing_sidecars, long_name, sidecar_path
from gadgets.files.writing.sink import Output
from gadgets.files.writing.spool import Spool
from gadgets.files.writing.staging import (
    cannot_write,
    check_target,
    same_file,
    scratch_folder,
)


@contextmanager
def open_output(
    target: str,
    *,
    format: str | None = None,
    force: bool = False,
    inputs: Iterable[str] = (),
    warn: Warn = lambda message: None,
) -> Iterator[Output]:
    """An output to a file, a folder, a named pipe or standard output (`-`).

    What cannot be written is refused at once. With no images, no file is made.

    Args:
        inputs: sources as `open_scan` takes them. These are never replaced, even with `force`.
    """
    path = Path(target)
    if is_standard_output(target) or (path.exists() and not (path.is_file() or path.is_dir())):
        check_stream_format(target, format)
        opened = to_pipe(target)
    else:
        protected = [file for source in inputs for file in input_files(source)]
        opened = _to_files(choose_layout(target, format), force, protected, warn)
    with opened as output:
        yield output


def _check(layout: Layout, force: bool, protected: list[Path]) -> None:
    path = layout.path
    if not path.is_dir():
        check_target(path, force=force, inputs=protected)
    for earlier in layout.further_files():
        if not force or any(same_file(earlier, source) for source in protected):
            check_target(earlier, force=force, inputs=protected)


@contextmanager
def _to_files(layout: Layout, force: bool, protected: list[Path], warn: Warn) -> Iterator[Output]:
    _check(layout, force, protected)
    home = layout.path if layout.path.is_dir() else layout.path.resolve().parent
    _rescue(home, warn)
    with (
        scratch_folder(home, layout.path) as scratch,
        closing(Spool(scratch / SPOOL)) as spool,
    ):
        output = Output(str(layout.path), spool)

        def save(where: Layout) -> list[Path]:
            """Make all files out of sight, then give them their names."""
            try:
                with tempfile.TemporaryDirectory(dir=scratch) as stage:
                    made = replace(where, path=Path(stage, where.path.name))
                    if where.format == "stream":
                        _check(where, force, protected)
                    convert(spool, output.header, made, warn)
                    _check(where, force, protected)  # It may have appeared since we began.
                    return _install(made.path, where)
            except OSError as error:
                raise cannot_write(where.path, error) from None

        try:
            try:
                yield output
            finally:
                with suppress(OSError):  # On a full disk, the images are still worth keeping.
                    spool.finish()
            if output.count:
                output.paths = save(layout)
        except BaseException as error:
            if output.count:
                for fallback in _fallbacks(layout):
                    with suppress(Exception):  # The first error is the one to show.
                        _tell(error, output.count, save(_unused(fallback))[0], warn)
                        break
            raise


def _rescue(folder: Path, warn: Warn) -> None:
    """Bring out the finished images of runs that were killed there."""
    for spool, purpose in abandoned_spools(folder):
        with suppress(OSError):
            stem = purpose.removesuffix(ending_of(purpose))
            kept = _unused(Layout(folder / f"{stem}.stream", "stream", ".stream", folder=False))
            spool.rename(kept.path)
            warn(f"an earlier run was killed; the images that it finished are now in {kept.path}")


def _fallbacks(layout: Layout) -> list[Layout]:
    """Where the images of a failed scan go: in the format asked for, or else as they are."""
    if layout.path.is_dir():  # It may be the only place that can be written, as in a container.
        layout = replace(layout, path=layout.path / layout.path.name)
    stream = layout.path.with_name(f"{layout.path.name.removesuffix(layout.ending)}.stream")
    return [layout, Layout(stream, "stream", ".stream", folder=False)]


def _unused(layout: Layout) -> Layout:
    """A name for the images of a scan that failed. An earlier one is never replaced."""
    tags = itertools.chain(["partial"], (f"partial-{number}" for number in itertools.count(2)))
    candidates = (replace(layout, path=layout.tagged(tag)) for tag in tags)
    return next(c for c in candidates if not (os.path.lexists(c.path) or c.further_files()))


def _tell(error: BaseException, count: int, path: Path, warn: Warn) -> None:
    note = f"{count} finished {'image is' if count == 1 else 'images are'} kept in {path}"
    if isinstance(error, CsmriError):
        error.args = (f"{error} ({note})",)
    else:
        warn(note)


def _install(made: Path, layout: Layout) -> list[Path]:
    """Put new files in the place of an earlier output's. Nothing else in a folder is touched."""
    target, stale = layout.path, set(layout.further_files())
    if target.is_dir():
        moves = {file: target / file.name for file in made.iterdir()}
    else:
        moves = {file: target.with_name(file.name) for file in sorted(made.parent.iterdir())}
        del moves[made]
        moves[made] = target.resolve()  # Last, so that whoever sees it finds the others too.
        if made.is_dir():
            moves[made].unlink(missing_ok=True)
    if layout.format == "nifti":
        stale |= {old for path in (target, *stale) for old in existing_sidecars(path)}
        for file in [file for file in moves if long_name(file) in moves]:
            moves[long_name(file)] = sidecar_path(target.with_name(file.name))
    for source, destination in moves.items():
        shutil.move(source, destination)  # A link can lead to another file system.
    for path in stale - set(moves.values()):
        path.unlink()
    return [target] if target.is_dir() else [target, *list(moves.values())[:-1]]
