"""Gadgetron's compound messages: buckets, ReconData and ImageArray."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from gadgets.mrd.binary import MAX_DIMENSIONS, U64, Body, WireError
from gadgets.mrd.messages import ACQUISITION_HEADER, IMAGE_HEADER, Acquisition

#: Lines, waveforms or images in one message.
MAX_ITEMS = 1 << 20
MAX_ENCODING_SPACES = 64

_LIMIT = [("minimum", "<u2"), ("center", "<u2"), ("maximum", "<u2")]
SAMPLING = np.dtype(
    [
        ("encoded_field_of_view", "<f4", (3,)),
        ("recon_field_of_view", "<f4", (3,)),
        ("encoded_matrix", "<u2", (3,)),
        ("recon_matrix", "<u2", (3,)),
        ("limits", _LIMIT, (3,)),
        ("padding", "<u2"),
    ]
)
#: Only the fields that give a waveform's length.
WAVEFORM_HEADER = np.dtype(
    {"names": ["samples", "channels"], "formats": ["<u2"] * 2, "offsets": [28, 30], "itemsize": 40}
)


@dataclass(slots=True)
class Bucket:
    """Lines that Gadgetron has gathered. One that serves both purposes is in both lists."""

    data: list[Acquisition]
    reference: list[Acquisition]


@dataclass(slots=True)
class ReconBuffer:
    """K-space that Gadgetron has sorted.

    Attributes:
        data: complex64 `[slice, s, n, coil, z, y, x]`, or empty.
        headers: `ACQUISITION_HEADER` records `[slice, s, n, z, y]`; a line that was not acquired
            has no samples.
        sampling: a `SAMPLING` record, whose triples run (x, y, z).
        trajectory: float32 `[slice, s, n, z, y, x, dimension]`, if the lines had one.
        density: float32, a weight for each point of the trajectory, if a gadget has made them.
    """

    data: np.ndarray
    headers: np.ndarray
    sampling: np.void
    trajectory: np.ndarray | None = None
    density: np.ndarray | None = None


@dataclass(slots=True)
class ReconData:
    """For each encoding space, its data and its reference (if any)."""

    spaces: list[tuple[ReconBuffer, ReconBuffer | None]]


def _array(body: Body, dtype: DTypeLike) -> np.ndarray:
    """Gadgetron lists the fastest axis first, and gives an empty array no axes at all."""
    lengths = body.array("<u8", [body.count("dimensions", MAX_DIMENSIONS)]).tolist()
    return body.array(dtype, lengths[::-1] or [0])


def _present(body: Body) -> bool:
    return body.take(1) != b"\0"


def _with_axes(array: np.ndarray, count: int) -> np.ndarray:
    if array.ndim > count:
        raise WireError(
            f"ReconData holds an array of {array.ndim} dimensions where {count} belong; "
            "check the gadget that made it"
        )
    return array.reshape((1,) * (count - array.ndim) + array.shape)


def _buffer(body: Body) -> ReconBuffer:
    data = _array(body, "<c8")
    trajectory = _with_axes(_array(body, "<f4"), 7) if _present(body) else None
    density = _array(body, "<f4") if _present(body) else None
    headers = _with_axes(_array(body, ACQUISITION_HEADER), 5)
    sampling = body.array(SAMPLING, [1])[0]
    return ReconBuffer(_with_axes(data, 7), headers, sampling, trajectory, density)


def read_recon_data(body: Body) -> ReconData:
    """The body of message 1023."""
    count = body.count("encoding spaces", MAX_ENCODING_SPACES)
    return ReconData(
        [(_buffer(body), _buffer(body) if _present(body) else None) for _ in range(count)]
    )


def _lines(body: Body, count: int, stats_bytes: int) -> list[Acquisition]:
    headers = body.array(ACQUISITION_HEADER, [count])
    fields = ["active_channels", "number_of_samples", "trajectory_dimensions"]
    sizes = headers[fields].tolist()
    body.expect(sum(samples * (8 * coils + 4 * axes) for coils, samples, axes in sizes))
    trajectories = [body.array("<f4", size[1:]) if size[2] else None for size in sizes]
    lines = [
        Acquisition(header, body.array("<c8", size[:2]), trajectory)
        for header, size, trajectory in zip(headers, sizes, trajectories, strict=True)
    ]
    body.take(stats_bytes)
    return lines


def read_bucket(body: Body) -> Bucket:
    """The body of message 1050, less its statistics and waveforms."""
    data_count = body.count("lines", MAX_ITEMS)
    body.take(3 * U64.size)  # Byte counts, which the lines' headers give again.
    reference_count = body.count("reference lines", MAX_ITEMS)
    *_, data_stats, reference_stats, _, wave_headers, wave_samples = body.array("<u8", [8]).tolist()
    bucket = Bucket(
        _lines(body, data_count, data_stats), _lines(body, reference_count, reference_stats)
    )
    body.take(wave_headers + wave_samples)
    return bucket


def skip_waveform(body: Body) -> None:
    """Read past the body of message 1026."""
    samples, channels = body.array(WAVEFORM_HEADER, [1]).item()
    body.take(4 * samples * channels)


def skip_image_array(body: Body) -> None:
    """Read past the body of message 1024."""
    _array(body, "<c8")
    _array(body, IMAGE_HEADER)
    for _ in range(body.count("meta texts", MAX_ITEMS)):
        body.text(U64)
    if _present(body):
        for _ in range(body.count("waveforms", MAX_ITEMS)):
            skip_waveform(body)
    if _present(body):
        _array(body, ACQUISITION_HEADER)
