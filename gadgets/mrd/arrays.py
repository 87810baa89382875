"""Turns a k-space array into the header and acquisitions that a scanner would have sent."""

from collections.abc import Iterator

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Encoding, Header, Limit, Space, parse_header
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import ACQUISITION_HEADER, Acquisition


def blank_line(coils: int, samples: int) -> np.void:
    """The header of a centred readout in an axial slice at the isocentre."""
    line = np.zeros(1, ACQUISITION_HEADER)[0]
    line["version"] = 1
    line["available_channels"] = line["active_channels"] = coils
    line["number_of_samples"], line["center_sample"] = samples, samples // 2
    line["read_dir"], line["phase_dir"], line["slice_dir"] = np.eye(3)
    return line


def scan_from_kspace(
    kspace: np.ndarray, mask: np.ndarray | None = None, *, header: Header | None = None
) -> tuple[Header, Iterator[Acquisition]]:
    """A scan of centred k-space. Lines with nothing measured are left out.

    Args:
        kspace: `[y, x]`, `[coil, y, x]`, `[slice, coil, y, x]` or `[slice, coil, z, y, x]`, with
            x the readout. Slices are read one at a time, so it may be a memory map or an HDF5
            dataset.
        mask: true where measured; it broadcasts to `[y, x]` or `[z, y, x]`.
        header: its first encoded matrix must be that of `kspace`. By default, pixels are 1 mm.
    """
    if not 2 <= kspace.ndim <= 5 or 0 in kspace.shape or kspace.dtype.kind not in "cfiu":
        raise InputError(
            f"k-space of shape {kspace.shape} and type {kspace.dtype} cannot be used; "
            "give complex [y, x], [coil, y, x], [slice, coil, y, x] or [slice, coil, z, y, x]"
        )
    if kspace.ndim < 4:
        kspace = np.reshape(kspace, (1, -1, *kspace.shape[-2:]))
    matrix = (kspace.shape[2] if kspace.ndim == 5 else 1, kspace.shape[-2], kspace.shape[-1])
    if max(kspace.shape[:2]) > 0xFFFF:
        raise InputError(f"k-space of shape {kspace.shape} has too many slices or coils; split it")
    mask = np.asarray(True if mask is None else mask, bool)
    try:
        measured = np.broadcast_to(mask, matrix)
    except ValueError:
        raise InputError(
            f"a mask of shape {mask.shape} does not fit k-space {kspace.shape}; give [y, x]"
        ) from None
    if header is None:
        space = Space(matrix, (float(matrix[0]), float(matrix[1]), float(matrix[2])))
        limits = {
            "kspace_encode_step_1": Limit(0, matrix[1] - 1, matrix[1] // 2),
            "kspace_encode_step_2": Limit(0, matrix[0] - 1, matrix[0] // 2),
            "slice": Limit(0, len(kspace) - 1, 0),
        }
        header = parse_header(with_xml(Header((Encoding(space, space, limits),))).raw)
    return header, _lines(kspace, measured, header.encodings[0])


def _lines(kspace: np.ndarray, mask: np.ndarray, encoding: Encoding) -> Iterator[Acquisition]:
    slices, coils = kspace.shape[:2]
    for index in range(slices):
        volume = np.asarray(kspace[index], np.complex64).reshape(coils, *mask.shape)
        template = blank_line(coils, mask.shape[-1])
        template["idx"]["slice"] = index
        template["position"][2] = (index - (slices - 1) / 2) * encoding.recon.field_of_view[0]
        rows = np.argwhere((volume.any(axis=0) & mask).any(axis=-1))
        if not len(rows):
            raise InputError(f"slice {index} of the k-space is all zero; check it and its mask")
        heads = np.repeat(np.array([template]), len(rows))
        heads["idx"]["kspace_encode_step_2"], heads["idx"]["kspace_encode_step_1"] = rows.T
        heads["flags"][0] |= flags.FIRST_IN_SLICE
        heads["flags"][-1] |= flags.LAST_IN_SLICE
        for head, (z, y) in zip(heads, rows, strict=True):
            yield Acquisition(head, np.where(mask[z, y], volume[:, z, y], 0))
