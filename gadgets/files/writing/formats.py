"""Which format a name asks for, and how finished images become its files."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gadgets.files.writing import series
from gadgets.files.writing.spool import Spool
from gadgets.files.writing.staging import OutputError, check_room
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Image, Meta

ENDINGS = {
    "mrd": (".h5", ".hdf5", ".mrd", ".ismrmrd"),
    "stream": (".stream", ".bin"),
    "nifti": (".nii.gz", ".nii"),
    "dicom": (".dcm",),
    "png": (".png",),
}
_FORMATS = {ending: name for name, endings in ENDINGS.items() for ending in endings}
#: A contact sheet ends here, and another begins.
SHEET_PIXELS, SHEET_PLANES = 1 << 25, 256
#: More than HDF5 adds for its indices and padding.
_HDF5_BYTES_AN_IMAGE, _HDF5_BYTES_A_SERIES = 4 << 10, 64 << 10

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Layout:
    """An output's format and names. With `folder`, `path` is filled with a file a plane."""

    path: Path
    format: str
    ending: str
    folder: bool

    def tagged(self, tag: str) -> Path:
        """The name with `.tag` before its ending."""
        stem = self.path.name.removesuffix(self.ending)
        return self.path.with_name(f"{stem}.{tag}{self.ending}")

    def further_files(self) -> list[Path]:
        """What an earlier output of this name left beside it, or inside it."""
        if self.path.is_dir():
            place, pattern = self.path, rf"series\d+_\d+\{ENDINGS[self.format][0]}"
        elif self.format in ("nifti", "png") and not self.folder and self.path.parent.is_dir():
            stem, ending = map(re.escape, (self.path.name.removesuffix(self.ending), self.ending))
            place, pattern = self.path.parent, rf"{stem}\.series\d+(-\d+)?{ending}"
        else:
            return []
        return sorted(path for path in place.iterdir() if re.fullmatch(pattern, path.name))


def ending_of(name: str) -> str:
    """The ending that tells a format, as `name` spells it; empty without one."""
    return next((name[-len(end) :] for end in _FORMATS if name.lower().endswith(end)), "")


def choose_layout(target: str, format: str | None) -> Layout:
    """By `format`, or else by the name: a folder means DICOM."""
    path = Path(target)
    ending = ending_of(path.name).lower()
    is_folder = target.endswith("/") or path.is_dir()
    chosen = (format or _FORMATS.get(ending) or ("dicom" if is_folder else "")).lower()
    if format and chosen not in ENDINGS:
        raise OutputError(f"there is no format {format!r}; choose from {', '.join(ENDINGS)}")
    if not chosen or not target:
        raise OutputError(
            f"the name {target!r} does not tell its format; end it in .h5, .stream, .nii.gz, .png "
            "or / (a DICOM folder), or give --format"
        )
    if is_folder and chosen not in ("dicom", "png"):
        raise OutputError(f"{target} is a folder; give the name of a file")
    folder = is_folder or (chosen in ("dicom", "png") and ending not in ENDINGS[chosen])
    path = path.resolve() if path.name in ("", "..") else path
    return Layout(path, chosen, path.name[-len(ending) :] if ending else "", folder)


def convert(spool: Spool, header: Header | None, layout: Layout, warn: Warn) -> None:
    """Write the spooled images at `layout.path`, and beside it what one file cannot hold."""
    if layout.format == "stream":
        spool.path.rename(layout.path)
    elif layout.format == "mrd":
        from gadgets.mrd.hdf5 import ImageWriter

        indices = _HDF5_BYTES_AN_IMAGE * len(spool) + _HDF5_BYTES_A_SERIES * len(spool.series())
        check_room(layout.path, spool.path.stat().st_size + indices)
        with ImageWriter(layout.path, header) as writer:
            for image in spool:
                writer.write(image)
    elif layout.format == "nifti":
        _nifti(spool.series(), header or Header(), layout, warn)
    elif layout.format == "dicom":
        _dicom(spool.series(), header or Header(), layout, warn)
    else:
        _png(spool.series(), layout)


def _name(layout: Layout, number: int, part: int) -> Path:
    """The first file has the name that was asked for."""
    if not layout.path.exists():
        return layout.path
    return layout.tagged(f"series{number}-{part + 1}" if part else f"series{number}")


def _stacks(images: Sequence[Image], number: int, warn: Warn) -> list[series.Stack]:
    stacks = series.stacks([image.header for image in images])
    if not all(stack.placed for stack in stacks):
        warn(f"the slices of series {number} share one position, so they are stacked by number")
    return stacks


def _nifti(
    all_series: dict[int, Sequence[Image]], header: Header, layout: Layout, warn: Warn
) -> None:
    from gadgets.files.writing.nifti import write_nifti

    for number, images in all_series.items():
        stacks = _stacks(images, number, warn)
        if len(stacks) > 1:
            warn(f"series {number} is not one regular grid, so it takes {len(stacks)} NIfTI files")
        for part, stack in enumerate(stacks):
            write_nifti(_name(layout, number, part), images, stack, header)


def _dicom(
    all_series: dict[int, Sequence[Image]], header: Header, layout: Layout, warn: Warn
) -> None:
    from gadgets.files.writing.dicom.planes import dicom_series
    from gadgets.files.writing.dicom.study import study_tags

    study = study_tags(header, warn)
    folder = layout.tagged("planes")
    folder.mkdir()
    for number, images in all_series.items():
        for plane in dicom_series(images, _stacks(images, number, warn), header, study):
            name = f"series{plane.SeriesNumber}_{plane.InstanceNumber:05d}.dcm"
            plane.save_as(folder / name, enforce_file_format=True)
    first, *others = folder.iterdir()
    if others or layout.folder:
        folder.rename(layout.path)
    else:
        first.rename(layout.path)
        folder.rmdir()


def _png(all_series: dict[int, Sequence[Image]], layout: Layout) -> None:
    from gadgets.files.writing.png import contact_sheet, write_png

    for number, images in all_series.items():
        window = series.value_range(map(series.shown_values, images))
        planes = _grey_planes(images, window)
        if layout.folder:
            layout.path.mkdir(exist_ok=True)
            for count, (levels, record) in enumerate(planes, start=1):
                write_png(layout.path / f"series{number}_{count:05d}.png", levels, window, [record])
            continue
        most = min(SHEET_PLANES, max(1, SHEET_PIXELS // images[0].data[0, 0].size))
        for part, first in enumerate(planes):
            tiles, records = zip(first, *itertools.islice(planes, most - 1), strict=True)
            write_png(_name(layout, number, part), contact_sheet(tiles), window, records)


def _grey_planes(
    images: Sequence[Image], window: tuple[float, float]
) -> Iterator[tuple[np.ndarray, Meta]]:
    from gadgets.files.writing.png import grey_levels

    for image in map(images.__getitem__, series.display_order([each.header for each in images])):
        for plane in grey_levels(series.shown_values(image)[0], *window):
            yield plane, series.certificate(image.meta)
