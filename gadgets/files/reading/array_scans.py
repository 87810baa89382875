"""K-space that researchers keep as arrays (NumPy, BART, fastMRI), read as scans."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.array_files import cfl_pair, npz_names, read_cfl, read_npy, read_npz
from gadgets.mrd import flags
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.header import Header, Limit, parse_header
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Acquisition

_BART_COIL, _BART_SLICE = 3, 13
_BART_COUNTERS = {5: "contrast", 10: "repetition", 11: "phase"}


@dataclass(frozen=True)
class KSpace:
    """Centred k-space that has not been read yet.

    Attributes:
        frames: `[slice, coil, (z,) y, x]` arrays of one shape, each with its further counters.
        mask: broadcasts to `[(z,) y, x]`.
        transposed: the file has the readout before the phase direction; `frames` do not.
    """

    frames: list[tuple[dict[str, int], Any]]
    mask: np.ndarray | None = None
    header: Header | None = None
    transposed: bool = False


class ArrayScan:
    """The header and lines of a `KSpace`, read a slice at a time."""

    def __init__(self, kspace: KSpace, warn: Callable[[str], None]) -> None:
        self._kspace, self._done = kspace, 0
        first = kspace.frames[0][1]
        self.header = scan_from_kspace(first, kspace.mask, header=kspace.header)[0]
        if doubt := _doubt_about_layout(np.asarray(first[len(first) // 2])):
            warn(doubt)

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


def _complex(array: np.ndarray, path: Path) -> np.ndarray:
    if array.dtype.kind == "c":
        return array
    if array.dtype.kind in "fi" and array.shape[-1:] == (2,):  # As PyTorch code often keeps it.
        return np.ascontiguousarray(array, np.float32).view(np.complex64)[..., 0]
    raise InputError(f"{path} holds {array.dtype} {array.shape}; give complex k-space")


def _mask(
    choice: str | None, names: list[str], read: Callable[[str], np.ndarray]
) -> np.ndarray | None:
    """The mask that the user chose, or else the input's own array `mask`."""
    if choice is None and "mask" not in names:
        return None
    if choice is None or choice in names:
        mask = np.asarray(read(choice or "mask"))
    elif pair := cfl_pair(Path(choice)):
        mask = _spatial(read_cfl(*pair).T)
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


def from_numpy(path: Path, mask: str | None, *, archive: bool) -> KSpace:
    """A `.npy` file, or the array `kspace` (or the only one) of an `.npz` file."""
    array = _complex(read_npz(path, "kspace", or_only=True) if archive else read_npy(path), path)
    if array.ndim in (2, 3):
        array = array[(None,) * (4 - array.ndim)]
    names = npz_names(path) if archive else []
    return KSpace([({}, array)], _mask(mask, names, lambda name: read_npz(path, name)))


def _spatial(array: np.ndarray) -> np.ndarray:
    """`[..., z, y, x]` without its first axis of length 1: BART lays a plane along any two."""
    flat = [axis for axis in (-3, -2, -1) if array.shape[axis] == 1]
    return array.squeeze(flat[0]) if flat else array


def from_bart(header: Path, data: Path, mask: str | None) -> KSpace:
    """A BART array with coils, and perhaps slices, echoes and either kind of time."""
    array = read_cfl(header, data)
    order = [*_BART_COUNTERS, _BART_SLICE, _BART_COIL, 2, 1, 0]
    others = [axis for axis in range(array.ndim) if axis not in order]
    for axis in others:
        if array.shape[axis] > 1:
            raise InputError(
                f"{data} extends along BART's dimension {axis}; use only {sorted(order)}, "
                "or cut it with `bart slice`"
            )
    array = _spatial(array.transpose(others + order)[(0,) * len(others)])
    places = itertools.product(*map(range, array.shape[: len(_BART_COUNTERS)]))
    frames = [(dict(zip(_BART_COUNTERS.values(), at, strict=True)), array[at]) for at in places]
    return KSpace(frames, _mask(mask, [], np.asarray))


class _FastMriSlices:
    """`[slice, (coil,) x, y]` in an HDF5 file, seen as `[slice, coil, y, x]`."""

    ndim, dtype = 4, np.dtype(np.complex64)

    def __init__(self, dataset: Any, path: Path) -> None:
        self._dataset, self._path = dataset, path
        if dataset.ndim not in (3, 4, 5) or 0 in dataset.shape or self[0].ndim != 3:
            raise InputError(
                f"{path} has k-space of shape {dataset.shape}; give fastMRI's "
                "[slice, coil, readout, phase] or [slice, readout, phase]"
            )
        self.shape = (len(dataset), *self[0].shape)

    def __len__(self) -> int:
        return len(self._dataset)

    def __getitem__(self, index: int) -> np.ndarray:
        try:
            array = _complex(self._dataset[index], self._path)
        except OSError:
            raise InputError(f"{self._path} is damaged; copy it again") from None
        return np.atleast_3d(array.T).T.swapaxes(-1, -2)


def from_fastmri(file: Any, path: Path, mask: str | None) -> KSpace:
    """An open HDF5 file with `kspace`, and perhaps `mask` and `ismrmrd_header`."""
    slices = _FastMriSlices(file["kspace"], path)
    chosen = _mask(mask, list(file), lambda name: file[name][()])
    header = None
    if "ismrmrd_header" in file:
        raw = np.ravel(np.asarray(file["ismrmrd_header"][()], object))[0]
        header = _on_grid(parse_header(raw), slices.shape)
    chosen = None if chosen is None else np.atleast_2d(chosen).T
    return KSpace([({}, slices)], chosen, header, transposed=True)


def _on_grid(header: Header, shape: tuple[int, ...]) -> Header | None:
    """The header describes raw lines, which fastMRI then padded around the middle."""
    if not header.encodings:
        return None
    slices, _, rows, columns = shape
    encoding = replace(
        header.encodings[0],
        encoded=replace(header.encodings[0].encoded, matrix=(1, rows, columns)),
        limits={
            "kspace_encode_step_1": Limit(0, rows - 1, rows // 2),
            "slice": Limit(0, slices - 1, 0),
        },
        acceleration=(1, 1),
        calibration_mode="",
    )
    return parse_header(with_xml(replace(header, encodings=(encoding,), noise_dependency="")).raw)
