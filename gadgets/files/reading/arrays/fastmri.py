"""K-space in fastMRI's HDF5 files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.arrays.kspace import KSpace, as_complex, chosen_mask
from gadgets.mrd.header import Header, Limit, parse_header
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.meta import ORIENTATION


class _Slices:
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
            array = as_complex(self._dataset[index], self._path)
        except OSError:
            raise InputError(f"{self._path} is damaged; copy it again") from None
        return np.atleast_3d(array.T).T.swapaxes(-1, -2)


def from_fastmri(file: Any, path: Path, mask: str | None) -> KSpace:
    """An open HDF5 file with `kspace`, and perhaps `mask` and `ismrmrd_header`."""
    slices = _Slices(file["kspace"], path)
    chosen = chosen_mask(mask, list(file), lambda name: file[name][()])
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
    # The directions are gone, and images are compared with the file's own, whatever the vendor.
    parameters = header.user_parameters | {ORIENTATION: "plain"}
    header = replace(header, encodings=(encoding,), noise_dependency="", user_parameters=parameters)
    return parse_header(with_xml(header).raw)
