"""The MRD streaming protocol: one codec for sockets, stream files, pipes and ZeroMQ frames.

A message is a `u16` id and a body. Nothing gives its overall length, so a stream cannot be read
past an unknown id or a damaged message. The limits are in `gadgets.mrd.binary`.
"""

import io
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gadgets.mrd import binary, compound
from gadgets.mrd.binary import U16, U32, U64, Body, Readable, TruncatedError, WireError
from gadgets.mrd.compound import Bucket, ReconData
from gadgets.mrd.messages import ACQUISITION_HEADER, IMAGE_HEADER, Acquisition, Image, Meta
from gadgets.mrd.meta import decode_meta, encode_meta


class Id(IntEnum):
    """The message ids that can be read."""

    CONFIG_NAME = 1
    CONFIG_TEXT = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    QUERY = 6
    RESPONSE = 7
    FAILURE = 8
    ACQUISITION = 1008
    DICOM = 1018
    DEPENDENCY = 1019
    IMAGE = 1022
    RECON_DATA = 1023
    IMAGE_ARRAY = 1024
    WAVEFORM = 1026
    ARRAY = 1030
    BUCKET = 1050


@dataclass(frozen=True)
class ConfigName:
    """Asks for a config that the server has."""

    name: str


@dataclass(frozen=True)
class ConfigText:
    """A config as XML, in whichever encoding it was saved."""

    raw: bytes


@dataclass(frozen=True)
class HeaderText:
    """The scan's XML header, for `parse_header`."""

    raw: bytes


@dataclass(frozen=True)
class Close:
    """The last message in either direction."""


@dataclass(frozen=True)
class Text:
    """A log line, an error for a client, or JSON parameters for a server."""

    text: str


@dataclass(frozen=True)
class Query:
    """A question about the server."""

    correlation: int
    text: str


@dataclass(frozen=True)
class Response:
    """The answer to the query with the same `correlation`."""

    correlation: int
    text: str


@dataclass(frozen=True)
class Failure:
    """An error for one of Gadgetron's nodes. Clients cannot read it."""

    text: str


@dataclass(frozen=True)
class Dependency:
    """What the server knows of an earlier noise scan."""

    meta: Meta


@dataclass(frozen=True)
class Opaque:
    """A waveform, array, ImageArray or DICOM blob: of no use here, but it can be passed on."""

    id: int
    body: bytes


Message = (ConfigName | ConfigText | HeaderText | Close | Text | Query | Response | Failure) | (
    Dependency | Acquisition | Image | Bucket | ReconData | Opaque
)

#: By an image header's `data_type`.
PIXEL_TYPES: dict[int, np.dtype] = dict(
    enumerate(map(np.dtype, ["<u2", "<i2", "<u4", "<i4", "<f4", "<f8", "<c8", "<c16"]), start=1)
)
_TYPE_CODES = {dtype: code for code, dtype in PIXEL_TYPES.items()}
_CONFIG_NAME_BYTES = 1024
_COMPRESSED = 1 << 52 | 1 << 53
# Flags, samples, channels and trajectory axes: far cheaper than four look-ups in a NumPy record.
_LINE_LAYOUT = struct.Struct("<2xQ24xH2xH136xH")


def _words(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode(errors="replace")


def _document(raw: bytes) -> bytes:
    """XML up to its first NUL, unless it is UTF-16, where NULs are halves of characters."""
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff", b"<\0", b"\0<"):
        return raw[: len(raw) // 2 * 2].removesuffix(b"\0\0")
    return raw.partition(b"\0")[0]


def _pixel_type(code: int) -> np.dtype:
    if code not in PIXEL_TYPES:
        raise WireError(f"data type {code} is not one of MRD's 1 to 8; check the sender")
    return PIXEL_TYPES[code]


def _read_acquisition(body: Body) -> Acquisition:
    head = body.take(ACQUISITION_HEADER.itemsize)
    flags, samples, channels, axes = _LINE_LAYOUT.unpack_from(head)
    if flags & _COMPRESSED:
        raise WireError(
            "compressed acquisitions are not supported; send them uncompressed "
            "(gadgetron_ismrmrd_client: leave out -P and -T)"
        )
    if channels > binary.MAX_CHANNELS:
        raise WireError(
            f"an acquisition announces {channels} channels, past the limit of "
            f"{binary.MAX_CHANNELS}; check that the stream is intact"
        )
    trajectory = None
    if axes:
        body.expect(samples * (4 * axes + 8 * channels))
        trajectory = body.array("<f4", (samples, axes))
    data = np.ndarray((channels, samples), np.complex64, body.take(8 * channels * samples))
    return Acquisition(np.frombuffer(head, ACQUISITION_HEADER)[0], data, trajectory)


def _read_image(body: Body) -> Image:
    header = body.array(IMAGE_HEADER, [1]).copy()[0]
    dtype = _pixel_type(int(header["data_type"]))
    meta = decode_meta(body.text(U64))
    shape = [int(header["channels"]), *header["matrix_size"].tolist()[::-1]]
    return Image(header, body.array(dtype, shape), meta)


def _read_query(body: Body) -> Query:
    body.number()  # Reserved.
    return Query(body.number(), _words(body.text(U64)))


def _skip_array(body: Body) -> None:
    code, _version, dimensions = body.array("<u2", [3]).tolist()
    if dimensions > binary.MAX_DIMENSIONS:
        raise WireError(f"an array announces {dimensions} dimensions; check the sender")
    body.array(_pixel_type(code), body.array("<u8", [dimensions]).tolist())


def _skip_dicom(body: Body) -> None:
    body.take(body.number(U32))
    body.text(U64)
    body.text(U64)


def _opaque(identifier: Id, skip: Callable[[Body], None]) -> Callable[[Body], Opaque]:
    def read(body: Body) -> Opaque:
        skip(body)
        return Opaque(identifier, b"".join(body.parts))

    return read


_TEXT = binary.MAX_TEXT_BYTES + 3 * U64.size
_LINE, _IMAGE, _COMPOUND = binary.MAX_LINE_BYTES, binary.MAX_IMAGE_BYTES, binary.MAX_COMPOUND_BYTES
_READERS: dict[int, tuple[str, int, Callable[[Body], Message]]] = {
    Id.CONFIG_NAME: ("a config", _TEXT, lambda b: ConfigName(_words(b.take(_CONFIG_NAME_BYTES)))),
    Id.CONFIG_TEXT: ("a config", _TEXT, lambda b: ConfigText(_document(b.text(U32)))),
    Id.HEADER: ("the header", _TEXT, lambda b: HeaderText(_document(b.text(U32)))),
    Id.CLOSE: ("a close", 0, lambda b: Close()),
    Id.TEXT: ("a message", _TEXT, lambda b: Text(_words(b.text(U32)))),
    Id.QUERY: ("a query", _TEXT, _read_query),
    Id.RESPONSE: ("a response", _TEXT, lambda b: Response(b.number(), _words(b.text(U64)))),
    Id.FAILURE: ("an error", _TEXT, lambda b: Failure(_words(b.text(U64)))),
    Id.ACQUISITION: ("an acquisition", _LINE, _read_acquisition),
    Id.DICOM: ("a DICOM image", _IMAGE, _opaque(Id.DICOM, _skip_dicom)),
    Id.DEPENDENCY: ("a noise summary", _TEXT, lambda b: Dependency(decode_meta(b.text(U64)))),
    Id.IMAGE: ("an image", _IMAGE, _read_image),
    Id.RECON_DATA: ("ReconData", _COMPOUND, compound.read_recon_data),
    Id.IMAGE_ARRAY: (
        "an ImageArray",
        _COMPOUND,
        _opaque(Id.IMAGE_ARRAY, compound.skip_image_array),
    ),
    Id.WAVEFORM: ("a waveform", _LINE, _opaque(Id.WAVEFORM, compound.skip_waveform)),
    Id.ARRAY: ("an array", _COMPOUND, _opaque(Id.ARRAY, _skip_array)),
    Id.BUCKET: ("a bucket", _COMPOUND, compound.read_bucket),
}


def is_stream(start: bytes) -> bool:
    """Whether bytes that begin with `start` (two are enough) can be an MRD stream."""
    return len(start) >= U16.size and U16.unpack_from(start)[0] in _READERS


def read_message(stream: Readable) -> Message | None:
    """The next message, or None if the stream ends where one would begin."""
    start = stream.read(U16.size)
    if not start:
        return None
    if len(start) < U16.size:
        start += Body(stream, "a message", 1).take(1)
    (identifier,) = U16.unpack(start)
    if identifier not in _READERS:
        raise WireError(
            f"unknown message id {identifier}; check that the sender speaks MRD version 1 "
            "and that the stream is intact"
        )
    name, limit, read = _READERS[identifier]
    return read(Body(stream, name, limit))


def read_messages(stream: Readable) -> Iterator[Message]:
    """Every message before the close. A stream without a close is a `TruncatedError`."""
    while (message := read_message(stream)) is not None:
        if isinstance(message, Close):
            return
        yield message
    raise TruncatedError("the stream ends without a close message; send or copy the scan again")


def decode(frame: bytes) -> Message:
    """The one message that fills `frame`."""
    stream = io.BytesIO(frame)
    message = read_message(stream)
    if message is None or stream.tell() != len(frame):
        raise WireError("a frame must hold exactly one MRD message; check the sender")
    return message


def _counted(layout: struct.Struct, content: bytes) -> bytes:
    return layout.pack(len(content)) + content


def _acquisition_parts(line: Acquisition) -> Iterable[bytes]:
    head = line.header.tobytes()
    axes = 0 if line.trajectory is None else line.trajectory.shape[1]
    channels, samples = line.data.shape
    if _LINE_LAYOUT.unpack_from(head)[1:] != (samples, channels, axes):
        header = np.frombuffer(head, ACQUISITION_HEADER).copy()
        header[["number_of_samples", "active_channels"]] = samples, channels
        header["trajectory_dimensions"] = axes
        head = header.tobytes()
    trajectory = b"" if line.trajectory is None else np.asarray(line.trajectory, "<f4").tobytes()
    return head, trajectory, np.asarray(line.data, "<c8").tobytes()


def _image_parts(image: Image) -> Iterable[bytes]:
    pixels = image.data
    if pixels.ndim != 4 or pixels.dtype not in _TYPE_CODES or max(pixels.shape) > 0xFFFF:
        raise WireError(
            f"an image of {pixels.dtype} {pixels.shape} cannot be sent; "
            "give [channel, z, y, x] in one of MRD's types"
        )
    meta = encode_meta(image.meta)
    header = np.frombuffer(image.header.tobytes(), IMAGE_HEADER).copy()
    header["data_type"] = _TYPE_CODES[pixels.dtype]
    header["channels"], header["matrix_size"] = pixels.shape[0], pixels.shape[:0:-1]
    header["attribute_string_len"] = len(meta)
    return header.tobytes(), _counted(U64, meta), pixels.tobytes()


def _parts(message: Message) -> tuple[int, Iterable[bytes]]:
    match message:
        case Acquisition():
            return Id.ACQUISITION, _acquisition_parts(message)
        case Image():
            return Id.IMAGE, _image_parts(message)
        case ConfigName(name):
            if len(name.encode()) >= _CONFIG_NAME_BYTES:
                raise WireError("a config name takes 1023 bytes at most; give a shorter one")
            return Id.CONFIG_NAME, [name.encode().ljust(_CONFIG_NAME_BYTES, b"\0")]
        case ConfigText(raw):
            return Id.CONFIG_TEXT, [_counted(U32, raw)]
        case HeaderText(raw):
            return Id.HEADER, [_counted(U32, raw)]
        case Close():
            return Id.CLOSE, []
        case Text(text):
            return Id.TEXT, [_counted(U32, text.encode(errors="replace"))]
        case Query(correlation, text):
            return Id.QUERY, [U64.pack(0), U64.pack(correlation), _counted(U64, text.encode())]
        case Response(correlation, text):
            return Id.RESPONSE, [U64.pack(correlation), _counted(U64, text.encode())]
        case Failure(text):
            return Id.FAILURE, [_counted(U64, text.encode(errors="replace"))]
        case Dependency(meta):
            return Id.DEPENDENCY, [_counted(U64, encode_meta(meta))]
        case Opaque(identifier, body):
            return identifier, [body]
    raise TypeError(f"{type(message).__name__} cannot be written to an MRD stream")


def encode(message: Message) -> bytes:
    """The id and body of a message. Sizes and types in a header are taken from its arrays."""
    identifier, parts = _parts(message)
    return b"".join([U16.pack(identifier), *parts])
