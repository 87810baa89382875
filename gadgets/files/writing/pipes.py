"""Sends images down a pipe or a socket as they come, as an MRD stream."""

import os
import selectors
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import BinaryIO

from gadgets.errors import CsmriError
from gadgets.files.names import is_standard_output
from gadgets.files.writing.sink import Output
from gadgets.files.writing.staging import (
    OutputError,
)
from gadgets.mrd import wire
from gadgets.mrd.header import Header


class _Pipe:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def begin(self, header: Header) -> None:
        self.write(wire.HeaderText(header.raw))

    def write(self, message: wire.Message) -> None:
        self._file.write(wire.encode(message))
        self._file.flush()

    def check(self) -> None:
        if check_peer := getattr(self._file, "check_peer", None):  # A socket knows best.
            check_peer()
        elif os.name == "posix" and stat.S_ISFIFO(os.fstat(self._file.fileno()).st_mode):
            with selectors.DefaultSelector() as selector:
                # All that a pipe's writing end can have to report is that it has no reader.
                selector.register(self._file, selectors.EVENT_READ)
                if selector.select(0):
                    raise BrokenPipeError


@contextmanager
def to_stream(file: BinaryIO, name: str, *, always_close: bool = False) -> Iterator[Output]:
    """An output to an open stream.

    After a failure it gets no close message, so that no reader takes the scan for whole.

    Args:
        always_close: its reader sees no end of file, as over ZeroMQ, and would wait for ever.
    """
    pipe = _Pipe(file)
    output = Output(name, pipe)
    try:
        yield output
    except Exception as error:
        with suppress(OSError, CsmriError):
            if not isinstance(error, OutputError) and (output.count or always_close):
                pipe.write(wire.Text(f"ERROR    {error}\n"))
            if always_close:
                pipe.write(wire.Close())
        raise
    with suppress(BrokenPipeError):  # It has every image.
        pipe.write(wire.Close())


@contextmanager
def to_pipe(target: str) -> Iterator[Output]:
    """An output to standard output, a named pipe or a device."""
    name = "standard output" if is_standard_output(target) else target
    with ExitStack() as stack:
        file = open(os.dup(1) if is_standard_output(target) else target, "wb")  # noqa: PTH123, SIM115
        stack.callback(_close_quietly, file)
        if file.isatty():
            raise OutputError(f"{name} is a terminal; pipe it into a program, or name a file")
        if is_standard_output(target):  # A gadget's `print` must not end up in the stream.
            stack.enter_context(redirect_stdout(sys.stderr))
        yield stack.enter_context(to_stream(file, name))


def check_stream_format(target: str, format: str | None) -> None:
    """Refuse a format that cannot be written from front to back."""
    if format is not None and format.lower() != "stream":
        raise OutputError(f"{target} can take only an MRD stream; leave out --format")


def _close_quietly(file: BinaryIO) -> None:
    with suppress(OSError):
        file.close()
