"""MRD images whose every pixel is known."""

import numpy as np

from gadgets.mrd.messages import IMAGE_HEADER, Image


def image(pixels=None, meta=None, **fields):
    """A transverse image of 2 mm pixels; `fields` are the header's."""
    data = np.asarray(np.ones((4, 4), np.float32) if pixels is None else pixels)
    data = data.reshape((1, 1, 1, *data.shape)[-4:])
    header = np.zeros(1, IMAGE_HEADER)[0]
    header["matrix_size"] = data.shape[:0:-1]
    header["field_of_view"] = 2 * header["matrix_size"]
    header["read_dir"], header["phase_dir"], header["slice_dir"] = np.eye(3)
    header["position"] = (0, 0, 5 * fields.get("slice", 0))
    for name, value in fields.items():
        header[name] = value
    lists = {name: v if isinstance(v, list) else [str(v)] for name, v in (meta or {}).items()}
    return Image(header, data, lists)


def ramp(offset=0, shape=(16, 16), dtype=np.uint16):
    """Counts up from `offset` in reading order."""
    return (offset + np.arange(np.prod(shape))).reshape(shape).astype(dtype)
