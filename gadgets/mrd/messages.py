"""MRD messages. Headers are NumPy records with the wire layout, so decoding is one view."""

from dataclasses import dataclass, field

import numpy as np

ENCODING_COUNTERS = np.dtype(
    [
        ("kspace_encode_step_1", "<u2"),
        ("kspace_encode_step_2", "<u2"),
        ("average", "<u2"),
        ("slice", "<u2"),
        ("contrast", "<u2"),
        ("phase", "<u2"),
        ("repetition", "<u2"),
        ("set", "<u2"),
        ("segment", "<u2"),
        ("user", "<u2", (8,)),
    ]
)

#: The counters that tell one image from another. Averages and segments are merged.
IMAGE_COUNTERS = ("slice", "contrast", "phase", "repetition", "set")

_PLACEMENT = [
    ("position", "<f4", (3,)),
    ("read_dir", "<f4", (3,)),
    ("phase_dir", "<f4", (3,)),
    ("slice_dir", "<f4", (3,)),
    ("patient_table_position", "<f4", (3,)),
]
_TIME_STAMPS = [("acquisition_time_stamp", "<u4"), ("physiology_time_stamp", "<u4", (3,))]
_USER_FIELDS = [("user_int", "<i4", (8,)), ("user_float", "<f4", (8,))]

ACQUISITION_HEADER = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        ("measurement_uid", "<u4"),
        ("scan_counter", "<u4"),
        *_TIME_STAMPS,
        ("number_of_samples", "<u2"),
        ("available_channels", "<u2"),
        ("active_channels", "<u2"),
        ("channel_mask", "<u8", (16,)),
        ("discard_pre", "<u2"),
        ("discard_post", "<u2"),
        ("center_sample", "<u2"),
        ("encoding_space_ref", "<u2"),
        ("trajectory_dimensions", "<u2"),
        ("sample_time_us", "<f4"),
        *_PLACEMENT,
        ("idx", ENCODING_COUNTERS),
        *_USER_FIELDS,
    ]
)

IMAGE_HEADER = np.dtype(
    [
        ("version", "<u2"),
        ("data_type", "<u2"),
        ("flags", "<u8"),
        ("measurement_uid", "<u4"),
        ("matrix_size", "<u2", (3,)),
        ("field_of_view", "<f4", (3,)),
        ("channels", "<u2"),
        *_PLACEMENT,
        ("average", "<u2"),
        ("slice", "<u2"),
        ("contrast", "<u2"),
        ("phase", "<u2"),
        ("repetition", "<u2"),
        ("set", "<u2"),
        *_TIME_STAMPS,
        ("image_type", "<u2"),
        ("image_index", "<u2"),
        ("image_series_index", "<u2"),
        *_USER_FIELDS,
        ("attribute_string_len", "<u4"),
    ]
)

Meta = dict[str, list[str]]


@dataclass(slots=True)
class Acquisition:
    """One readout. Its arrays may be read-only views of the input.

    Attributes:
        header: an `ACQUISITION_HEADER` record.
        data: complex64 `[coil, sample]`.
        trajectory: float32 `[sample, dimension]`, or None without one.
        ends_image: whether this is the last line with its encoding space and `IMAGE_COUNTERS`.
            None where the source cannot look ahead, as in any stream.
        ends_scan: this is the last line of a file, so what never came is known before its last
            image leaves.
    """

    header: np.void
    data: np.ndarray
    trajectory: np.ndarray | None = None
    ends_image: bool | None = None
    ends_scan: bool = False


@dataclass(slots=True)
class Image:
    """One finished image.

    Attributes:
        header: an `IMAGE_HEADER` record.
        data: `[channel, z, y, x]`, in the type that the header names.
        meta: the MRD meta attributes; every name has a list of values.
    """

    header: np.void
    data: np.ndarray
    meta: Meta = field(default_factory=dict)
