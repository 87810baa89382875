"""The bytes behind a name: a file, a pipe or standard input, opened read-only."""

import io
import os
import shutil
import stat
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from gadgets.errors import InputError

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_AHEAD_BYTES, _ADVICE_BYTES = 256 << 20, 2 << 20


class Source:
    """An input whose first bytes have been seen. It is open for as long as `stack` is.

    Attributes:
        name: what messages call it.
        start: its first bytes, which tell its format. `file` still gives them.
        size: in bytes; None for a pipe.
    """

    def __init__(self, source: str, stack: ExitStack) -> None:
        piped = source == "-"
        self.name, self._stack = "standard input" if piped else source, stack
        # Unbuffered, since closing a buffered file would wait for a thread that is blocked in it.
        raw = stack.enter_context(io.FileIO(0 if piped else source, closefd=not piped))
        if raw.isatty():
            raise InputError(f"{self.name} is a terminal; pipe a scan into it, or name a file")
        status = os.fstat(raw.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._path = None if piped or self.size is None else Path(source)
        if self.size:
            _read_ahead(raw)
        self._tap = _Tap(raw)
        self.start, self.file = self._tap.start, io.BufferedReader(self._tap, 1 << 18)
        if not self.start:
            raise InputError(f"{self.name} is empty; export or copy the scan again")

    def fraction(self) -> float | None:
        """How much of `file` has been read; None for a pipe."""
        return self._tap.count / self.size if self.size else None

    def path(self) -> Path:
        """A file with this content, for formats that are not read from front to back."""
        if self._path is None:
            folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="csmri-input-"))
            self._path = Path(folder, "piped")
            with self._path.open("wb") as copy:
                shutil.copyfileobj(self.file, copy)
        return self._path

    def is_hdf5(self) -> bool:
        """In a file, HDF5's signature may also follow a block of the user's own."""
        if self.start.startswith(HDF5_MAGIC):
            return True
        import h5py

        return self._path is not None and h5py.is_hdf5(self._path)


def _read_ahead(file: io.FileIO) -> None:
    """Have the system fetch the file's start from disk, while the caller imports torch."""
    if not hasattr(os, "posix_fadvise"):
        return

    def advise(descriptor: int) -> None:
        with suppress(OSError):
            for start in range(0, _AHEAD_BYTES, _ADVICE_BYTES):
                os.posix_fadvise(descriptor, start, _ADVICE_BYTES, os.POSIX_FADV_WILLNEED)
        os.close(descriptor)

    threading.Thread(target=advise, args=(os.dup(file.fileno()),), daemon=True).start()


@contextmanager
def opening(source: str) -> Iterator[None]:
    """Turns the system's complaints about `source` into ours."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno).lower() if error.errno else "it is damaged"
        name = error.filename or source
        raise InputError(f"cannot read {name}: {reason}; check the path") from None


class _Tap(io.RawIOBase):
    """A file whose first bytes can be seen before it is read, even if it is a pipe."""

    def __init__(self, raw: io.FileIO) -> None:
        self._raw, self.start, self.count = raw, b"", 0
        while len(self.start) < len(HDF5_MAGIC) and (more := raw.read(len(HDF5_MAGIC))):
            self.start += more

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        seen = self.start[self.count : self.count + len(target)]
        target[: len(seen)] = seen
        count = len(seen) or self._raw.readinto(target) or 0
        self.count += count
        return count
