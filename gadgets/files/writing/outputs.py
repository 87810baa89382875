"""Saves a scan's images: to files that appear only when whole, or down a pipe as they come.

If the scan fails or is interrupted, the output is not made, and the images that were finished are
kept under a name with `.partial` in it.
"""

import itertools
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from gadgets.errors import CsmriError
from gadgets.files.reading.scans import input_files, is_endpoint
from gadgets.files.writing.formats import Layout, Warn, choose_layout, convert
from gadgets.files.writing.spool import Spool
from gadgets.files.writing.staging import (
    OutputError,
    cannot_write,
    check_target,
    same_file,
    scratch_folder,
)
from gadgets.mrd import wire
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Image


class Output:
    """Takes a header, then images.

    Attributes:
        count: the images written so far.
        paths: the files or the folder that were made, once the output is closed.
    """

    def __init__(self, name: str, sink: "Spool | _Pipe") -> None:
        self.name, self._sink = name, sink
        self.header: Header | None = None
        self.count = 0
        self.paths: list[Path] = []

    def begin(self, header: Header) -> None:
        """Say which scan the images belong to."""
        self.header = header

    def write(self, image: Image) -> None:
        """Add one image."""
        try:
            if not self.count and self.header is not None:
                self._sink.begin(self.header)
            self._sink.write(image)
        except BrokenPipeError:
            raise OutputError(f"the reader of {self.name} left early; see its error") from None
        except OSError as error:
            raise cannot_write(self.name, error) from None
        self.count += 1


def is_standard_output(target: str) -> bool:
    """Whether writing to `target` leaves no room for text on standard output."""
    return target in ("-", "/dev/stdout", "/dev/fd/1")


@contextmanager
def open_output(
    target: str,
    *,
    format: str | None = None,
    force: bool = False,
    inputs: Iterable[str] = (),
    warn: Warn = lambda message: None,
    timeout: float = 60.0,
    curve: Path | None = None,
) -> Iterator[Output]:
    """An output to a file, a folder, standard output (`-`), or a ZeroMQ endpoint that we bind.

    What cannot be written is refused at once. With no images, no file is made.

    Args:
        inputs: sources as `open_scan` takes them. These are never replaced, even with `force`.
        timeout, curve: for ZeroMQ.
    """
    path = Path(target)
    special = path.exists() and not (path.is_file() or path.is_dir())
    if is_standard_output(target) or is_endpoint(target) or special:
        if format is not None and format.lower() != "stream":
            raise OutputError(f"{target} can take only an MRD stream; leave out --format")
        opened = _to_pipe(target, timeout, curve)
    else:
        protected = [file for source in inputs for file in input_files(source)]
        opened = _to_files(choose_layout(target, format), force, protected, warn)
    with opened as output:
        yield output


class _Pipe:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def begin(self, header: Header) -> None:
        self.write(wire.HeaderText(header.raw))

    def write(self, message: wire.Message) -> None:
        self._file.write(wire.encode(message))
        self._file.flush()


@contextmanager
def _to_pipe(target: str, timeout: float, curve: Path | None) -> Iterator[Output]:
    name = "standard output" if is_standard_output(target) else target
    with ExitStack() as stack:
        if is_endpoint(target):
            from gadgets.hosts.zeromq.streams import open_writer

            file = stack.enter_context(open_writer(target, bind=True, timeout=timeout, curve=curve))
        else:
            file = open(os.dup(1) if is_standard_output(target) else target, "wb")  # noqa: PTH123, SIM115
            stack.callback(_close_quietly, file)
            if file.isatty():
                raise OutputError(f"{name} is a terminal; pipe it into a program, or name a file")
            if is_standard_output(target):  # A gadget's `print` must not end up in the stream.
                stack.enter_context(redirect_stdout(sys.stderr))
        pipe = _Pipe(file)
        output = Output(name, pipe)
        try:
            yield output
        except Exception as error:
            # A pipe ends without a close, so that no reader takes the scan for whole. A ZeroMQ
            # reader sees no end of file, and would wait for ever.
            with suppress(OSError, CsmriError):
                if not isinstance(error, OutputError) and (output.count or is_endpoint(target)):
                    pipe.write(wire.Text(f"ERROR    {error}\n"))
                if is_endpoint(target):
                    pipe.write(wire.Close())
            raise
        with suppress(BrokenPipeError):  # It has every image.
            pipe.write(wire.Close())


def _close_quietly(file: BinaryIO) -> None:
    with suppress(OSError):
        file.close()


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
    with (
        scratch_folder(home, layout.path) as scratch,
        closing(Spool(Path(scratch, "spool"))) as spool,
    ):
        output = Output(str(layout.path), spool)

        def save(where: Layout) -> list[Path]:
            """Make all files out of sight, then give them their names."""
            try:
                with scratch_folder(Path(scratch), where.path) as stage:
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
    for source, destination in moves.items():
        shutil.move(source, destination)  # A link can lead to another file system.
    for path in stale - set(moves.values()):
        path.unlink()
    return [target] if target.is_dir() else [target, *list(moves.values())[:-1]]
