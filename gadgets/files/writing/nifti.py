"""NIfTI files of true values, `[x, y, z]` or `[x, y, z, volume]`."""

import gzip
import json
from collections.abc import Sequence
from pathlib import Path

import nibabel
import numpy as np
from nibabel.nifti1 import Nifti1Extension

from gadgets.files.writing.series import Stack, certificate, true_values
from gadgets.files.writing.sidecar import write_sidecar
from gadgets.mrd.header import Header
from gadgets.mrd.messages import IMAGE_COUNTERS, Image

EXTENSION_VERSION = 1
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_LONGEST_NIFTI_1_AXIS = 0x7FFF


def write_nifti(path: Path, images: Sequence[Image], stack: Stack, scan: Header) -> None:
    """Write one stack of a series and its sidecar. A name that ends in `.gz` is compressed."""
    order = [index for frame in stack.frames for index in frame]
    records, dtype = [], "<f4"
    for image in map(images.__getitem__, order):
        counters = {name: int(image.header[name]) for name in IMAGE_COUNTERS}
        records.append({**counters, **certificate(image.meta)})
        dtype = "<c8" if image.data.dtype.kind == "c" else dtype

    shape = stack.shape[::-1] + ((len(stack.frames),) if len(stack.frames) > 1 else ())
    kind = nibabel.Nifti2Header if max(shape) > _LONGEST_NIFTI_1_AXIS else nibabel.Nifti1Header
    header = kind(endianness="<")
    header.set_data_dtype(dtype)
    header.set_data_shape(shape)
    header.set_qform(_LPS_TO_RAS @ stack.affine, code="scanner")
    header.set_sform(_LPS_TO_RAS @ stack.affine, code="scanner")
    header.set_xyzt_units("mm")
    header["descrip"] = b"csmri-gadgets; for research use only"
    comment = json.dumps({"csmri": EXTENSION_VERSION, "images": records}).encode()
    header.extensions.append(Nifti1Extension("comment", comment))
    write_sidecar(path, records, scan)

    compressed = path.suffix.lower() == ".gz"
    with gzip.GzipFile(path, "wb", 1, mtime=0) if compressed else path.open("wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for index in order:
            file.write(true_values(images[index]).astype(dtype).tobytes())
