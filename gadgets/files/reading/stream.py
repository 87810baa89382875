"""A scan as MRD messages, from a file, a pipe or a socket."""

import itertools
from collections.abc import Iterator

from gadgets.errors import InputError
from gadgets.files.reading.opened import Scan
from gadgets.mrd import wire
from gadgets.mrd.binary import Readable
from gadgets.mrd.bucket_lines import unpack
from gadgets.mrd.header import parse_header
from gadgets.mrd.messages import Acquisition
from gadgets.mrd.parameters import json_parameters


def read_stream(file: Readable, name: str) -> Scan:
    """Read as far as the first data, since a config and parameters come before it."""
    messages = wire.read_messages(file)
    config = header = None
    parameters: dict[str, object] = {}
    for message in messages:
        match message:
            case wire.ConfigName() | wire.ConfigText():
                config = message
            case wire.HeaderText(raw) if header is None:
                header = parse_header(raw)
            case wire.Text(text):
                parameters |= json_parameters(text)
            case wire.Query():
                pass
            case _ if header is None:
                raise InputError(f"{name} has no MRD header before its data; give a whole raw scan")
            case _:
                data = _data(unpack(header, itertools.chain([message], messages)), name)
                return Scan(header, data, config=config, parameters=parameters)
    raise InputError(f"{name} holds no acquisitions; give a raw scan")


def _data(messages: Iterator[wire.Message], name: str) -> Iterator[Acquisition | wire.Opaque]:
    lines = 0
    for message in messages:
        if isinstance(message, Acquisition | wire.Opaque):
            lines += isinstance(message, Acquisition)
            yield message
        elif isinstance(message, wire.HeaderText):
            raise InputError(f"{name} has a second header; give one scan at a time")
        elif isinstance(message, wire.Failure):
            raise InputError(f"{name} carries its sender's error: {message.text[:500]}")
    if not lines:
        raise InputError(f"{name} holds no acquisitions; give a raw scan")
