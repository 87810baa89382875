"""Where an image lies in the patient, in LPS millimetres."""

import numpy as np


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
