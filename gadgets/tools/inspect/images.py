"""Describes files of images: MRD, NIfTI, DICOM and PNG."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gadgets.errors import InputError
from gadgets.files.reading.images import holds_images, open_images
from gadgets.files.reading.pictures import picture_format
from gadgets.mrd.messages import IMAGE_COUNTERS, Image, Meta
from gadgets.mrd.meta import ERROR_ESTIMATE, ORIENTATION, WARNING, meta_number
from gadgets.tools.inspect.facts import Facts, axes, scanner


class _Entry(NamedTuple):
    """One stored array, with the certificate of each image in it. Sizes are (x, y, z)."""

    series: int
    matrix: Iterable[int]
    field_of_view: Iterable[float] | None
    pixel_type: str
    records: list[Meta]
    counters: dict[str, int] | None = None


def describe_images(source: str, group: str | None = None) -> Facts | None:
    """The facts of a file of images or a folder of DICOM files; None for anything else."""
    warnings: list[str] = []
    if holds_images(source, group):
        with open_images(source, group=group, warn=warnings.append) as stored:
            series = _summary(map(_mrd, stored.images))
        about = {"format": "mrd", **(scanner(stored.header) if stored.header else {})}
        return {"kind": "images", **about, "series": series, "warnings": warnings}
    path = Path(source)
    if path.is_dir():
        files = [each for each in sorted(path.iterdir()) if picture_format(each) == "dicom"]
    else:
        files = [path] if picture_format(path) in _READERS else []
    if not files:
        return None
    name = picture_format(files[0])
    series = _summary(_entries(files, _READERS[name], warnings))
    if not series:
        raise InputError(f"{warnings[0]}; export it again")
    return {"kind": "images", "format": name, "series": series, "warnings": warnings}


def _entries(
    files: list[Path], read: Callable[[Path], _Entry], warnings: list[str]
) -> Iterator[_Entry]:
    for path in files:
        try:
            yield read(path)
        except Exception as error:  # Each library has many ways of its own to refuse a file.
            warnings.append(f"cannot read {path} ({str(error)[:200]})")


def _summary(entries: Iterable[_Entry]) -> list[Facts]:
    groups: dict[int, list[_Entry]] = defaultdict(list)
    for entry in entries:
        groups[entry.series].append(entry)
    return [_series(groups[number]) for number in sorted(groups)]


def _series(entries: list[_Entry]) -> Facts:
    first, records = entries[0], [record for entry in entries for record in entry.records]
    estimates = [each for r in records if (each := meta_number(r, ERROR_ESTIMATE, -1)) >= 0]
    counts = {
        name: len({entry.counters[name] for entry in entries if entry.counters})
        for name in first.counters or ()
    }
    return {
        "number": first.series,
        "role": next(iter(records[0].get("CSMRI_Role", ())), None),
        "images": len(records),
        "matrix": axes(first.matrix),
        "field_of_view_mm": None if first.field_of_view is None else axes(first.field_of_view),
        "pixel_type": first.pixel_type,
        "counters": {name: count for name, count in counts.items() if count > 1},
        "orientation": next(iter(records[0].get(ORIENTATION, ())), None),
        "largest_error_estimate": max(estimates, default=None),
        "warnings": dict(Counter(text for record in records for text in record.get(WARNING, ()))),
    }


def _mrd(image: Image) -> _Entry:
    head = image.header
    return _Entry(
        int(head["image_series_index"]),
        image.data.shape[:0:-1],
        head["field_of_view"].tolist(),
        image.data.dtype.name,
        [image.meta],
        {name: int(head[name]) for name in IMAGE_COUNTERS},
    )


def _records(texts: Iterable[bytes | str]) -> list[Meta]:
    """The certificates in the first text that is ours; else one blank."""
    for text in texts:
        try:
            content = json.loads(text)
            return [
                {name: list(map(str, values)) for name, values in each.items() if "CSMRI_" in name}
                for each in (content["images"] if "csmri" in content else [content])
            ] or [{}]
        except (ValueError, TypeError, KeyError, AttributeError):
            continue
    return [{}]


def _nifti(path: Path) -> _Entry:
    import nibabel

    volume: Any = nibabel.load(path)
    header = volume.header
    volume.dataobj[(-1,) * volume.ndim]  # It fails if the file is cut short.
    matrix, voxel = (*header.get_data_shape(), 1, 1)[:3], (*header.get_zooms(), 1, 1)[:3]
    extent = [side * float(step) for side, step in zip(matrix, voxel, strict=True)]
    records = _records(extension.get_content() for extension in header.extensions)
    return _Entry(1, matrix, extent, header.get_data_dtype().name, records)


def _dicom(path: Path) -> _Entry:
    import pydicom

    from gadgets.files.writing.dicom.planes import PRIVATE_CREATOR, PRIVATE_GROUP

    tags = pydicom.dcmread(path)
    if not tags.file_meta.TransferSyntaxUID.is_compressed:
        pydicom.pixels.pixel_array(tags)  # It fails if the file is cut short.
    extent, texts = None, []
    if spacing := tags.get("PixelSpacing"):
        thickness = tags.get("SliceThickness") or 0
        extent = [tags.Columns * spacing[1], tags.Rows * spacing[0], float(thickness)]
    if PRIVATE_CREATOR in tags.private_creators(PRIVATE_GROUP):
        texts = [tags.private_block(PRIVATE_GROUP, PRIVATE_CREATOR)[0x01].value]
    matrix = (tags.Columns, tags.Rows, int(tags.get("NumberOfFrames") or 1))
    pixel_type = f"{'' if tags.PixelRepresentation else 'u'}int{tags.BitsAllocated}"
    return _Entry(int(tags.get("SeriesNumber") or 0), matrix, extent, pixel_type, _records(texts))


def _png(path: Path) -> _Entry:
    from PIL import Image as Picture

    with Picture.open(path) as picture:
        picture.load()
        pixel_type = "uint16" if picture.mode.startswith("I") else "uint8"
        records = _records([picture.info.get("CSMRI", "")])
        return _Entry(1, (*picture.size, 1), None, pixel_type, records)


_READERS = {"nifti": _nifti, "dicom": _dicom, "png": _png}
