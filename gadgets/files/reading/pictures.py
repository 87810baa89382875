"""Reads the pictures that training and simulation start from."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.arrays.files import NPY_MAGIC, NPZ_MAGIC, read_npy, read_npz

_DICOM_MAGIC = slice(128, 132)


def read_images(path: str | Path) -> np.ndarray:
    """The magnitudes in an NPZ, NPY, NIfTI, DICOM or PNG file: float32 `[n, y, x]`, unscaled.

    An NPZ file gives its array `images`, or its only one.
    """
    path = Path(path)
    try:
        read = _READERS.get(_format(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if read is None:
        raise InputError(f"{path} is no image file; give NPZ, NPY, NIfTI, DICOM or PNG")
    try:
        pixels = read(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has many ways of its own to refuse a file.
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"cannot read {path} ({reason}); export it again") from None
    if pixels.ndim < 2 or not pixels.size or pixels.dtype.kind not in "buifc":
        raise InputError(f"{path} holds {pixels.dtype} {pixels.shape}; give numbers as [n, y, x]")
    images = np.array(np.abs(pixels) if pixels.dtype.kind == "c" else pixels, np.float32, order="C")
    if not np.isfinite(images).all():
        raise InputError(f"{path} has pixels that are NaN or infinite; replace them with zero")
    return images.reshape(-1, *images.shape[-2:])


def is_image_file(path: Path) -> bool:
    """Whether `read_images` knows this kind of file. DICOM files often have no ending."""
    return path.is_file() and bool(_format(path))


def picture_format(path: Path) -> str:
    """`dicom`, `npy`, `npz`, `png` or `nifti`; empty for anything else, or what cannot be read."""
    try:
        return _format(path) if path.is_file() else ""
    except OSError:
        return ""


def _format(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(_DICOM_MAGIC.stop)
    name = path.name.lower()
    if start[_DICOM_MAGIC] == b"DICM" or name.endswith((".dcm", ".ima")):
        return "" if name == "dicomdir" else "dicom"
    if start.startswith(NPY_MAGIC) or name.endswith(".npy"):
        return "npy"
    if name.endswith(".npz") or (start.startswith(NPZ_MAGIC) and not path.suffix):
        return "npz"
    if start.startswith(b"\x89PNG") or name.endswith(".png"):
        return "png"
    return "nifti" if name.endswith((".nii", ".nii.gz")) else ""


def _nifti(path: Path) -> np.ndarray:
    import nibabel

    return np.asarray(nibabel.load(path).dataobj).T  # type: ignore[attr-defined]


def _dicom(path: Path) -> np.ndarray:
    import pydicom

    dataset = pydicom.dcmread(path)
    pixels = pydicom.pixels.apply_modality_lut(dataset.pixel_array, dataset)
    if dataset.SamplesPerPixel > 1:
        return pixels.mean(axis=-1)
    return pixels.max() - pixels if dataset.PhotometricInterpretation == "MONOCHROME1" else pixels


def _png(path: Path) -> np.ndarray:
    from PIL import Image

    with Image.open(path) as picture:
        return np.asarray(picture if picture.mode.startswith("I") else picture.convert("L"))


_READERS: dict[str, Callable[[Path], np.ndarray]] = {
    "dicom": _dicom,
    "npy": read_npy,
    "npz": lambda path: read_npz(path, "images", or_only=True),
    "png": _png,
    "nifti": _nifti,
}
