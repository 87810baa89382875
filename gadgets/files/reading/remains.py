"""The header and line headers of an MRD file, as far as they can be read and without judging them.

From HDF5 this reads no samples, so it is also the quick way through a large scan.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.source import Source
from gadgets.mrd import wire
from gadgets.mrd.bucket_lines import unpack
from gadgets.mrd.header import Header, parse_header
from gadgets.mrd.messages import Acquisition


@contextmanager
def open_remains(
    path: Path, group: str | None = None
) -> Iterator[tuple[Header | None, Iterator[np.ndarray]]]:
    """A file's header, and its line headers in blocks. Other formats give neither."""
    with ExitStack() as stack:
        header, blocks = None, iter(list[np.ndarray]())
        with suppress(OSError, InputError):
            source = Source(str(path), stack)
            if wire.is_stream(source.start):
                messages = wire.read_messages(source.file)
                blocks = _line_headers(messages)
                raw = next((m.raw for m in messages if isinstance(m, wire.HeaderText)), b"")
            elif source.is_hdf5():
                from gadgets.mrd.hdf5 import remains

                raw, blocks = stack.enter_context(remains.open_remains(path, group))
            else:
                raw = b""
            header = parse_header(raw)
        yield header, blocks


def _line_headers(messages: Iterator[wire.Message]) -> Iterator[np.ndarray]:
    with suppress(InputError):
        for line in unpack(None, messages):
            if isinstance(line, Acquisition):
                yield np.asarray(line.header)[None]
