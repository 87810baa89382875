"""What the array formats share: k-space as a scan, its mask, and doubts about its layout."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.errors import InputError
from gadgets.files.names import cfl_pair
from gadgets.files.reading.arrays.files import read_cfl, read_npy
from gadgets.mrd import flags
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.header import Header, Limit
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Acquisition


@dataclass(frozen=True)
class KSpace:
    """Centred k-space that has not been read yet.

    Attributes:
        frames: `[slice, coil, (z,) y, x]` arrays of one shape, each with its further counters.
        mask: broadcasts to `[(z,) y, x]`.
        transposed: the file has the readout before the phase direction; `frames` do not.
        trajectory: the `.npz` file that holds one. Then y and x count readouts and samples.
    """

    frames: list[tuple[dict[str, int], Any]]
    mask: np.ndarray | None = None
    header: Header | None = None
    transposed: bool = False
    trajectory: Path | None = None


class ArrayScan:
    """The header and lines of a `KSpace`, read a slice at a time."""

    def __init__(self, kspace: KSpace) -> None:
        self._kspace, self._done = kspace, 0
        first = kspace.frames[0][1]
        self.header = scan_from_kspace(first, kspace.mask, header=kspace.header)[0]
        if further := {name: Limit(0, last, 0) for name, last in kspace.frames[-1][0].items()}:
            encoding = self.header.encodings[0]
            encoding = replace(encoding, limits=encoding.limits | further)
            self.header = with_xml(replace(self.header, encodings=(encoding,)))
        if doubt := _doubt_about_layout(np.asarray(first[len(first) // 2])):
            self.header = replace(self.header, doubts=(*self.header.doubts, doubt))

    def fraction(self) -> float:
        """How much has been read."""
        return self._done / sum(len(array) for _, array in self._kspace.frames)

    def __iter__(self) -> Iterator[Acquisition]:
        for counters, array in self._kspace.frames:
            for line in scan_from_kspace(array, self._kspace.mask, header=self.header)[1]:
                for name, value in counters.items():
                    line.header["idx"][name] = value
                line.ends_image = bool(int(line.header["flags"]) & flags.LAST_IN_SLICE)
                self._done += line.ends_image
                line.ends_scan = line.ends_image and self.fraction() == 1
                yield line


def _doubt_about_layout(volume: np.ndarray) -> str | None:
    """An array does not say what its axes are, and a wrong guess still gives a picture."""
    if volume.ndim == 3 and len(volume) > volume.shape[-1]:
        coils, rows, columns = volume.shape
        return (
            f"the k-space was read as {coils} coils of {rows} x {columns}; if that is wrong, "
            "move the coil axis before y and x"
        )
    strength = np.abs(volume[:: -(-len(volume) // 8)]).sum(axis=0)  # Eight coils are enough.
    peak = np.unravel_index(np.argmax(strength), strength.shape)
    if strength[peak] > 0 and any(
        abs(at - side // 2) > side / 4 + 1 for at, side in zip(peak, strength.shape, strict=True)
    ):
        return (
            f"the k-space peaks at {tuple(map(int, peak))} of {strength.shape}, far from its "
            "middle; give centred Cartesian k-space (fftshift), not an image"
        )
    return None


def as_complex(array: np.ndarray, path: Path) -> np.ndarray:
    if array.dtype.kind == "c":
        return array
    if array.dtype.kind in "fi" and array.shape[-1:] == (2,):  # As PyTorch code often keeps it.
        return np.ascontiguousarray(array, np.float32).view(np.complex64)[..., 0]
    raise InputError(f"{path} holds {array.dtype} {array.shape}; give complex k-space")


def chosen_mask(
    choice: str | None, names: list[str], read: Callable[[str], np.ndarray]
) -> np.ndarray | None:
    """The mask that the user chose, or else the input's own array `mask`."""
    if choice is None and "mask" not in names:
        return None
    if choice is None or choice in names:
        mask = np.asarray(read(choice or "mask"))
    elif pair := cfl_pair(Path(choice)):
        mask = without_flat_axis(read_cfl(*pair).T)
    elif Path(choice).is_file():
        mask = read_npy(Path(choice))
    else:
        arrays = f"one of {names[:12]}, or " if names else ""
        raise InputError(f"there is no mask {choice!r}; give {arrays}a .npy or .cfl file")
    if mask.dtype.kind not in "buifc" or not np.isin(mask, (0, 1)).all():
        raise InputError("the mask holds more than 0 and 1; give 1 where k-space was measured")
    while mask.ndim > 2 and len(mask) == 1:
        mask = mask[0]
    return mask != 0


def without_flat_axis(array: np.ndarray) -> np.ndarray:
    """`[..., z, y, x]` without its first axis of length 1: BART lays a plane along any two."""
    flat = [axis for axis in (-3, -2, -1) if array.shape[axis] == 1]
    return array.squeeze(flat[0]) if flat else array
