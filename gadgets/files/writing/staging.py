"""Writes files so that their names never stand for anything half-written."""

import errno
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gadgets.errors import CsmriError
from gadgets.files.writing.scratch import hidden_folder


class OutputError(CsmriError):
    """A result cannot be written where it was asked for."""


def same_file(first: str | Path, second: str | Path) -> bool:
    """Whether two names, through any links, are or would be one file."""
    try:
        return Path(first).samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def check_target(path: Path, *, force: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before any work is done, a file that must not or cannot be written."""
    if any(same_file(path, source) for source in inputs):
        raise OutputError(f"{path} is also an input, which is never replaced; choose another name")
    if path.exists() and not path.is_file():
        raise OutputError(f"{path} is a folder or a device; give the name of a file")
    if path.exists() and not force:
        raise OutputError(f"{path} exists; choose another name, or replace it with --force")
    with scratch_folder(path.resolve().parent, path):
        pass


def check_targets(
    by_ending: Mapping[str, Path | None], *, force: bool, inputs: Sequence[Path], beside: str = ""
) -> None:
    """The same for optional files of fixed formats, none of which may be the output `beside`."""
    for ending, path in by_ending.items():
        if path is None:
            continue
        if path.suffix.lower() not in (ending, ".htm" if ending == ".html" else ending):
            raise OutputError(f"{path} would be a {ending} file; end its name so")
        if beside and same_file(path, beside):
            raise OutputError(f"{path} is named for two outputs; give each its own name")
        check_target(path, force=force, inputs=inputs)


@contextmanager
def scratch_folder(parent: Path, target: Path) -> Iterator[Path]:
    """A hidden folder in which to prepare `target`, on the same file system."""
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(hidden_folder(parent, target.name))
        except FileNotFoundError:
            raise OutputError(
                f"there is no folder {parent}; create it, or check the path"
            ) from None
        except OSError as error:
            raise cannot_write(target, error) from None
        yield folder


def cannot_write(target: object, error: OSError) -> OutputError:
    """The system's complaint, about the name that the user gave."""
    reason = os.strerror(error.errno).lower() if error.errno else str(error)
    return OutputError(f"cannot write {target}: {reason}; make room, or choose another place")


def check_room(path: Path, size: int) -> None:
    """Raise the `OSError` that `size` bytes at `path` would meet. HDF5 crashes if it meets one."""
    if hasattr(os, "posix_fallocate"):
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            try:
                os.posix_fallocate(probe.fileno(), 0, size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A temporary file to write, which becomes `path` if the block ends without an error."""
    real = path.resolve()
    with scratch_folder(real.parent, path) as scratch:
        try:
            yield scratch / path.name
            (scratch / path.name).replace(real)
        except OSError as error:
            raise cannot_write(path, error) from None
