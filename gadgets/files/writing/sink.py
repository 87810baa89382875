"""What a scan's images are handed to, wherever they go."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from gadgets.files.writing.staging import (
    OutputError,
    cannot_write,
)
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Image


class Sink(Protocol):
    """A spool or a pipe."""

    def begin(self, header: Header) -> None: ...
    def write(self, image: Image, /) -> None: ...
    def check(self) -> None: ...


class Output:
    """Takes a header, then images.

    Attributes:
        count: the images written so far.
        paths: the files or the folder that were made, once the output is closed.
    """

    def __init__(self, name: str, sink: Sink) -> None:
        self.name, self._sink = name, sink
        self.header: Header | None = None
        self.count = 0
        self.paths: list[Path] = []

    def begin(self, header: Header) -> None:
        """Say which scan the images belong to."""
        self.header = header

    def write(self, image: Image) -> None:
        """Add one image."""
        with self._explaining():
            if not self.count and self.header is not None:
                self._sink.begin(self.header)
            self._sink.write(image)
        self.count += 1

    def check(self) -> None:
        """Fail if nobody is left to take the images. Another thread may call it, and often."""
        with self._explaining():
            self._sink.check()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise OutputError(f"the reader of {self.name} left early; see its error") from None
        except OSError as error:
            raise cannot_write(self.name, error) from None
