"""The JSON file beside a NIfTI file, for what its pixels cannot say. Times are as in BIDS."""

import json
import os
from pathlib import Path
from typing import Any

from gadgets import __version__
from gadgets.files.writing.formats import ending_of
from gadgets.mrd.header import Header
from gadgets.mrd.meta import (
    ERROR_ESTIMATE,
    WARNING,
    as_number,
    inversion_time,
    meta_number,
    sequence_value,
)

VERSION = 1
_MOST_BYTES = 1 << 28


def long_name(nifti: Path) -> Path:
    """`NAME.nii.gz.json`, which no other file's sidecar can claim."""
    return nifti.with_name(f"{nifti.name}.json")


def sidecar_path(nifti: Path) -> Path:
    """`NAME.json`, unless that is somebody else's file, or describes another that exists."""
    usual = _usual_name(nifti)
    if not os.path.lexists(usual):
        return usual
    described = _described(usual)
    ours = described == nifti.name or (described and not os.path.lexists(usual.parent / described))
    return usual if ours else long_name(nifti)


def existing_sidecars(nifti: Path) -> list[Path]:
    """Those that we wrote for a file of this name."""
    names = (_usual_name(nifti), long_name(nifti))
    return [path for path in names if _described(path) == nifti.name]


def write_sidecar(nifti: Path, records: list[dict[str, Any]], header: Header) -> None:
    """Write it under its long name. `records` has each image's counters and certificate."""
    content: dict[str, Any] = {
        "csmri": VERSION,
        "File": nifti.name,
        "ConversionSoftware": "csmri-gadgets",
        "ConversionSoftwareVersion": __version__,
        "ImageComments": "For research use only",
        **_acquisition(header, {record["contrast"] for record in records}),
        WARNING: list(dict.fromkeys(text for each in records for text in each.get(WARNING, ()))),
    }
    if (worst := max(meta_number(record, ERROR_ESTIMATE, -1) for record in records)) >= 0:
        content[ERROR_ESTIMATE] = worst
    text = json.dumps(content | {"images": records}, indent=1, ensure_ascii=False)
    long_name(nifti).write_text(f"{text}\n", encoding="utf-8", errors="replace")


def _acquisition(header: Header, contrasts: set[int]) -> dict[str, float | list[float]]:
    """Seconds: one number where all contrasts agree, and else one for each."""
    found: dict[str, float | list[float]] = {}
    order = sorted(contrasts)
    for name, texts in {
        "RepetitionTime": [sequence_value(header, "TR", contrast) for contrast in order],
        "EchoTime": [sequence_value(header, "TE", contrast) for contrast in order],
        "InversionTime": [inversion_time(header, contrast) for contrast in order],
    }.items():
        times = [round(as_number(text, 0) / 1000, 9) for text in texts]
        if min(times) > 0:
            found[name] = times if len(set(times)) > 1 else times[0]
    return found


def _usual_name(nifti: Path) -> Path:
    return nifti.with_name(f"{nifti.name.removesuffix(ending_of(nifti.name))}.json")


def _described(path: Path) -> str:
    """The name of the file that a sidecar of ours describes; empty for anything else."""
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            return ""
        content = json.loads(path.read_bytes())
        return str(content["File"]) if "csmri" in content else ""
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return ""
