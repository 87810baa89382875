"""Where an image lies in the patient, in LPS millimetres."""

import numpy as np

from gadgets.mrd.messages import Image
from gadgets.mrd.meta import as_number


def directions(header: np.void) -> np.ndarray:
    """The unit vectors of x, y and z (read, phase, slice) as rows, from a line or image header.

    Simulated scans often leave them zero; such a scan is taken as axial.
    """
    read, phase, normal = (header[f"{name}_dir"] for name in ("read", "phase", "slice"))
    spanned = np.cross(read, phase)
    if not (np.isfinite([read, phase, normal]).all() and spanned.any()):
        return np.eye(3)
    rows = np.array([read, phase, normal if normal.any() else spanned], float)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def header_as_shown(image: Image) -> np.void:
    """The header with its pixels' own directions, which the meta gives if they were turned."""
    given = [
        [as_number(text, np.nan) for text in image.meta.get(name, ())]
        for name in ("ImageRowDir", "ImageColumnDir")
    ]
    header = image.header.copy()
    if list(map(len, given)) == [3, 3] and np.linalg.norm(np.cross(given[0], given[1])) > 0.5:
        header["read_dir"], header["phase_dir"] = given
    return header


def affine(header: np.void) -> np.ndarray:
    """The 4×4 matrix from an image's voxel indices (x, y, z) to the patient.

    `position` is the voxel n // 2 of each axis, where a centred FFT puts the middle. An axis
    without a field of view has voxels of 1 mm.
    """
    sides = np.maximum(header["matrix_size"], 1)
    spacing = header["field_of_view"].astype(float) / sides
    steps = directions(header).T * np.where(np.isfinite(spacing) & (spacing > 0), spacing, 1)
    matrix = np.eye(4)
    matrix[:3, :3] = steps
    matrix[:3, 3] = np.nan_to_num(header["position"], posinf=0, neginf=0) - steps @ (sides // 2)
    return matrix
