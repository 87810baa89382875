"""K-space in NumPy's files."""

from pathlib import Path

from gadgets.files.reading.arrays.files import npz_names, read_npy, read_npz
from gadgets.files.reading.arrays.kspace import KSpace, as_complex, chosen_mask


def from_numpy(path: Path, mask: str | None, *, archive: bool) -> KSpace:
    """A `.npy` file, or the array `kspace` (or the only one) of an `.npz` file."""
    array = as_complex(read_npz(path, "kspace", or_only=True) if archive else read_npy(path), path)
    if array.ndim in (2, 3):
        array = array[(None,) * (4 - array.ndim)]
    names = npz_names(path) if archive else []
    return KSpace([({}, array)], chosen_mask(mask, names, lambda name: read_npz(path, name)))
