"""What a page says of a scan and of each image. Patient details stay out unless asked for.

Both lists name what is let in, since other servers put whole DICOM headers into the meta.
"""

from typing import Any

import numpy as np

from gadgets.mrd.certificate import energy_curve, error_estimate, network_steps
from gadgets.mrd.geometry import affine
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Image, Meta

_MOST_LETTERS = 4000
_PLAIN_META = (
    "DataRole",
    "EchoTime",
    "ImageProcessingHistory",
    "ImageType",
    "InversionTime",
    "RescaleIntercept",
    "RescaleSlope",
    "SeriesDescription",
)
_SYSTEM = ("systemVendor", "systemModel")
_TIMES = {"TR": "TR", "TE": "TE", "flipAngle_deg": "FA"}


def scan_lines(header: Header | None) -> list[str]:
    """The scanner and the protocol, as the corner of an image has them."""
    if header is None:
        return []
    system = [header.system.get(name, "") for name in _SYSTEM]
    if strength := header.system.get("systemFieldStrength_T"):
        system.append(f"{_short(strength)} T")
    times = [
        f"{short} {'/'.join(map(_short, header.sequence[name][:4]))}"
        for name, short in _TIMES.items()
        if name in header.sequence
    ]
    lines = (
        " ".join(filter(None, system)),
        header.measurement.get("protocolName"),
        "  ".join(times),
    )
    return [line[:200] for line in lines if line]


def patient_details(header: Header | None) -> dict[str, str]:
    """Who was scanned, when and where."""
    if header is None:
        return {}
    place = {name: header.system.get(name) for name in ("institutionName", "stationName")}
    found = header.subject | header.study | place
    return {name: text[:_MOST_LETTERS] for name, text in found.items() if text}


def shown_meta(meta: Meta, patient: bool) -> dict[str, str]:
    """The attributes to list, each as one text."""
    return {
        name: " ".join(values)[:_MOST_LETTERS]
        for name, values in meta.items()
        if patient or name in _PLAIN_META or name.startswith("CSMRI_")
    }


def certificate_record(meta: Meta) -> dict[str, Any]:
    """The certificate as the page's script draws it."""
    energy = energy_curve(meta)[0]
    return {
        "estimate": error_estimate(meta),
        "energy": energy if np.isfinite(energy).all() else [],
        "accepted": [int(taken) for taken in network_steps(meta)],
    }


def geometry_record(image: Image) -> dict[str, Any]:
    """Voxel (0, 0, 0) and the steps along x, y and z, in LPS millimetres.

    A header without directions or a field of view gets no letters or ruler, not made-up ones.
    """
    header, matrix = image.header, affine(image.header)
    axes, extent = [header["read_dir"], header["phase_dir"]], header["field_of_view"][:2]
    return {
        "origin": matrix[:3, 3].round(4).tolist(),
        "steps": matrix[:3, :3].T.round(7).tolist(),
        "oriented": bool(np.isfinite([*axes, header["slice_dir"]]).all() and np.cross(*axes).any()),
        "measured": bool((np.isfinite(extent) & (extent > 0)).all()),
    }


def _short(number: str) -> str:
    try:
        return f"{float(number):.4g}"
    except ValueError:
        return number
