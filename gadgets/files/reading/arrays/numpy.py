"""K-space in NumPy's files."""

from pathlib import Path

from gadgets.files.reading.arrays.files import npz_names, read_npy, read_npz
from gadgets.files.reading.arrays.kspace import KSpace, as_complex, chosen_mask


def from_numpy(path: Path, mask: str | None, *, archive: bool) -> KSpace:
    """A `.npy` file, or the array `kspace` (or `samples`, or the only one) of an `.npz` file."""
    names = npz_names(path) if archive else []
    name = "samples" if "samples" in names and "kspace" not in names else "kspace"
    array = as_complex(read_npz(path, name, or_only=True) if archive else read_npy(path), path)
    if array.ndim in (2, 3):
        array = array[(None,) * (4 - array.ndim)]
    chosen = chosen_mask(mask, names, lambda name: read_npz(path, name))
    return KSpace([({}, array)], chosen, trajectory=path if "trajectory" in names else None)
