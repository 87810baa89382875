"""The codec against the `ismrmrd` package, and against damaged input."""

import io
import struct
import tracemalloc

import ismrmrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gadgets.errors import InputError
from gadgets.mrd import wire
from gadgets.mrd.flags import flag
from gadgets.mrd.messages import ACQUISITION_HEADER, IMAGE_HEADER, Acquisition, Image
from gadgets.mrd.meta import decode_meta, encode_meta

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
seeds = st.integers(0, 2**32 - 1)
xml_text = st.text(st.characters(exclude_categories=("Cc", "Cs", "Cn"), include_characters="\r\n"))


def random_array(generator, dtype, shape):
    """Every bit pattern, NaNs included."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(generator.bytes(size), dtype).reshape(shape).copy()


def random_line(seed, channels=2, samples=5, axes=0):
    generator = np.random.default_rng(seed)
    header = random_array(generator, ACQUISITION_HEADER, [1])[0]
    header["flags"] = int(header["flags"]) & 0xFFFFFFFF
    trajectory = random_array(generator, "<f4", (samples, axes)) if axes else None
    return Acquisition(header, random_array(generator, "<c8", (channels, samples)), trajectory)


def random_image(seed, dtype="<f4", shape=(1, 1, 3, 2)):
    generator = np.random.default_rng(seed)
    header = random_array(generator, IMAGE_HEADER, [1])[0]
    return Image(header, random_array(generator, dtype, shape), {"name": ["one", "two"]})


def serialised(identifier, item):
    stream = io.BytesIO()
    item.serialize_into(stream.write)
    return struct.pack("<H", identifier) + stream.getvalue()


def gadgetron_array(array):
    return struct.pack(f"<{array.ndim + 1}Q", array.ndim, *array.shape[::-1]) + array.tobytes()


WAVEFORM = serialised(1026, ismrmrd.Waveform.from_array(np.ones((2, 3), np.uint32)))
LINE = wire.encode(random_line(0))
BUCKET = struct.pack("<H13Q", 1050, 1, 340, 80, 0, *[0] * 6, 1, 40, 24) + LINE[2:] + WAVEFORM[2:]
RECON_DATA = b"".join(
    [
        struct.pack("<HQ", 1023, 1),
        gadgetron_array(np.ones((1, 1, 1, 2, 1, 1, 3), "<c8")) + b"\0\0",
        gadgetron_array(np.zeros((1,) * 5, ACQUISITION_HEADER)) + bytes(56) + b"\0",
    ]
)
IMAGE_ARRAY = b"".join(
    [
        struct.pack("<H", 1024) + gadgetron_array(np.ones((2, 3), "<c8")),
        gadgetron_array(np.zeros(1, IMAGE_HEADER)) + struct.pack("<2Q", 1, 2) + b"ab",
        b"\1" + struct.pack("<Q", 1) + WAVEFORM[2:] + b"\0",
    ]
)
PLAIN = [
    wire.ConfigName("default.xml"),
    wire.ConfigText("<configuration/>".encode("utf-16")),
    wire.HeaderText("<é/>".encode("latin-1")),
    wire.Text("größer"),
    wire.Query(7, "gadgetron::version"),
    wire.Response(7, "4"),
    wire.Failure("it broke"),
    wire.Dependency({"status": ["failed"]}),
    wire.Opaque(1026, WAVEFORM[2:]),
    wire.Opaque(1024, IMAGE_ARRAY[2:]),
    wire.Opaque(1030, struct.pack("<3H2Q", 5, 1, 2, 2, 3) + bytes(24)),
    wire.Opaque(1018, struct.pack("<I2sQ1sQ", 2, b"ab", 1, b"c", 0)),
]
FRAMES = [
    *map(wire.encode, [*PLAIN, random_line(1, axes=2), random_image(2)]),
    BUCKET,
    RECON_DATA,
]
STREAM = b"".join(FRAMES) + wire.encode(wire.Close())


@seeded
@given(seeds, st.integers(1, 9), st.integers(1, 40), st.integers(0, 3))
def test_acquisitions_round_trip_through_the_ismrmrd_package(seed, channels, samples, axes):
    line = random_line(seed, channels, samples, axes)
    frame = wire.encode(line)
    theirs = ismrmrd.Acquisition.deserialize_from(io.BytesIO(frame[2:]).read)
    assert theirs.data.shape == (channels, samples)
    assert theirs.idx.repetition == line.header["idx"]["repetition"]
    assert theirs.center_sample == line.header["center_sample"]
    back = wire.decode(serialised(1008, theirs))
    assert back.data.tobytes() == theirs.data.tobytes() == line.data.tobytes()
    assert wire.encode(back) == frame


@seeded
@given(seeds, st.sampled_from([1, 2, 3, 5, 6, 7, 8]), st.tuples(*[st.integers(1, 5)] * 4))
def test_images_round_trip_through_the_ismrmrd_package(seed, data_type, shape):
    image = random_image(seed, wire.PIXEL_TYPES[data_type], shape)
    theirs = ismrmrd.Image.deserialize_from(io.BytesIO(wire.encode(image)[2:]).read)
    assert (theirs.data_type, theirs.data.shape) == (data_type, shape)
    assert theirs.image_series_index == image.header["image_series_index"]
    assert theirs.meta["name"] == ["one", "two"]
    back = wire.decode(serialised(1022, theirs))
    assert back.data.tobytes() == theirs.data.tobytes() == image.data.tobytes()
    assert back.meta == image.meta


@seeded
@given(st.dictionaries(xml_text, st.lists(xml_text, min_size=1, max_size=3), max_size=3))
def test_any_text_survives_as_meta(meta):
    assert encode_meta(meta).isascii()
    assert decode_meta(encode_meta(meta) + b"\0") == meta


def test_meta_is_always_readable_and_has_no_entities():
    assert decode_meta(encode_meta({"a": ["\x00\x1b"], "empty": []})) == {"a": ["\ufffd\ufffd"]}
    with pytest.raises(InputError, match="plain XML"):
        decode_meta(b'<!DOCTYPE a [<!ENTITY b "c">]><ismrmrdMeta>&b;</ismrmrdMeta>')


@pytest.mark.parametrize("message", PLAIN, ids=lambda message: type(message).__name__)
def test_plain_messages_round_trip(message):
    assert wire.decode(wire.encode(message)) == message


def test_text_ends_at_its_first_nul():
    assert wire.decode(b"\5\0\4\0\0\0hi\0x") == wire.Text("hi")
    assert wire.decode(b"\3\0\5\0\0\0<a/>\0") == wire.HeaderText(b"<a/>")
    wide = "<a/>".encode("utf-16")
    assert wire.decode(wire.encode(wire.ConfigText(wide + b"\0"))) == wire.ConfigText(wide)


def test_a_pipe_may_deliver_a_byte_at_a_time():
    class Trickle(io.BytesIO):
        def read(self, size):
            return super().read(min(size, 1))

    messages = list(wire.read_messages(Trickle(STREAM)))
    assert len(messages) == len(FRAMES)
    assert messages[: len(PLAIN)] == PLAIN


def test_a_stream_cut_at_any_byte_is_truncated():
    for frame in FRAMES:
        for length in range(len(frame) + 1):
            with pytest.raises(wire.TruncatedError):
                list(wire.read_messages(io.BytesIO(frame[:length])))


@pytest.mark.parametrize("frame", FRAMES, ids=lambda frame: wire.Id(frame[0] | frame[1] << 8).name)
def test_mutated_bytes_give_a_message_or_a_clear_error(frame):
    generator, refused = np.random.default_rng(len(frame)), 0
    for _ in range(400):
        damaged = np.frombuffer(frame, np.uint8).copy()
        places = generator.integers(0, min(len(frame), generator.choice([64, 1024])), 3)
        damaged[places] = generator.choice([0, 1, 255, generator.integers(256)], 3)
        try:
            wire.decode(damaged.tobytes())
        except InputError:
            refused += 1
    assert refused


def announcing(identifier, dtype, **fields):
    header = np.zeros(1, dtype)
    for name, value in fields.items():
        header[name] = value
    return struct.pack("<H", identifier) + header.tobytes()


@pytest.mark.parametrize(
    "start",
    [
        struct.pack("<HI", 3, 2**32 - 1),
        struct.pack("<HQ", 8, 2**63),
        announcing(1008, ACQUISITION_HEADER, number_of_samples=65535, active_channels=1024),
        announcing(1008, ACQUISITION_HEADER, number_of_samples=1, active_channels=1025),
        announcing(1008, ACQUISITION_HEADER, number_of_samples=65535, trajectory_dimensions=999),
        announcing(1022, IMAGE_HEADER, data_type=5, channels=1, matrix_size=999) + bytes(8),
        announcing(1022, IMAGE_HEADER, data_type=5) + struct.pack("<Q", 2**29),
        struct.pack("<H4Q", 1023, 1, 2, 2**20, 2**20),
        struct.pack("<H5Q", 1023, 1, 3, 0, 2**62, 2**62),
        struct.pack("<HQ", 1050, 2**40),
    ],
    ids=range(10),
)
def test_a_length_past_a_limit_is_refused_before_allocating(start):
    tracemalloc.start()
    try:
        with pytest.raises(wire.WireError, match="past the limit"):
            wire.read_message(io.BufferedReader(io.BytesIO(start)))
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (b"\x39\x30", "unknown message id 12345"),
        (announcing(1008, ACQUISITION_HEADER, flags=flag(53)), "compressed"),
        (announcing(1008, ACQUISITION_HEADER, flags=flag(54)), "compressed"),
        (announcing(1022, IMAGE_HEADER, data_type=9), "data type 9"),
        (LINE + LINE, "exactly one"),
        (b"", "exactly one"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_is_named(frame, cause):
    with pytest.raises(wire.WireError, match=cause):
        wire.decode(frame)
