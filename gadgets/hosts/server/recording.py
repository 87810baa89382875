"""Keeps a client's bytes as they came: an MRD stream file that can be replayed."""

import contextlib
import io
import os
import tempfile
import time
from pathlib import Path
from typing import Any, BinaryIO

from gadgets.errors import InputError
from gadgets.hosts.connection.conversation import log

_HELD_BYTES = 1 << 20


def prepare_folder(folder: Path) -> None:
    """Make the folder, and find out now if it cannot be written."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot record in {folder} ({error.strerror}); give a folder that can be written"
        ) from None


class Recording(io.RawIOBase):
    """A file that exists only once `keep` is called, so that queries leave none.

    Its name holds nothing that a client chose, only its owner can read it, and a full disk costs
    the recording but not the scan.
    """

    def __init__(self, folder: Path, number: int) -> None:
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self._folder, self._prefix = folder, f"{now}-{number:06d}-"
        self._held: bytearray | None = bytearray()
        self._file: BinaryIO | None = None

    def keep(self) -> None:
        """Begin the file with what has arrived so far."""
        held, self._held = self._held, None
        if held is None:
            return
        try:
            descriptor, path = tempfile.mkstemp(".mrd", self._prefix, self._folder)
        except OSError as error:
            self._give_up(error)
            return
        log.info("recording to %s", path)
        self._file = os.fdopen(descriptor, "wb")
        self.write(held)

    def write(self, data: Any) -> int:
        if self._held is not None:
            self._held += data
            if len(self._held) > _HELD_BYTES:
                self.keep()
        elif self._file is not None:
            try:
                self._file.write(data)
                self._file.flush()
            except OSError as error:
                self._give_up(error)
        return len(data)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with contextlib.suppress(OSError):
                file.close()

    def _give_up(self, error: OSError) -> None:
        log.error("recording %s* is incomplete: %s", self._prefix, error.strerror)
        self.close()
