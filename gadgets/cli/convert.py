"""`csmri convert`: stored MRD images in another format."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gadgets.cli import file_options, options
from gadgets.cli.text import one_line
from gadgets.errors import InputError

if TYPE_CHECKING:
    from gadgets.files.reading.images import StoredImages


def convert(
    source: Annotated[
        str,
        typer.Argument(
            metavar="IMAGES",
            help="MRD images as HDF5 or a stream, also a .partial file; - for standard input.",
        ),
    ],
    target: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="FOLDER/ for DICOM; NAME.nii.gz, .png, .h5 or .stream; NAME.html for the viewer's "
            "page; - for standard output.",
        ),
    ],
    format: file_options.Format = None,
    force: file_options.Force = False,
    group: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Which run's images, of an HDF5 file that has several."),
    ] = None,
    plain_scale: Annotated[
        bool,
        typer.Option(
            "--plain-scale", help="For DICOM viewers: no RescaleSlope, and an integer window."
        ),
    ] = False,
    patient: options.PatientDetails = False,
) -> None:
    """Turn stored MRD images into DICOM, NIfTI, PNG or the viewer's page.

    Values, geometry, certificates and warnings are kept, as if `csmri recon` had written OUT.
    """
    from gadgets.files.names import is_standard_output
    from gadgets.files.reading.images import open_images
    from gadgets.files.writing.formats import choose_layout

    page = format.lower() == "html" if format else target.lower().endswith((".html", ".htm"))
    if plain_scale and (page or target == "-" or choose_layout(target, format).format != "dicom"):
        raise InputError("--plain-scale is for DICOM; give -o FOLDER/, or leave it out")
    with open_images(source, group=group, warn=file_options.warn) as stored:
        if page:
            count, paths = _write_page(stored, source, Path(target), force, patient), [target]
        else:
            count, paths = _write(stored, source, target, format, force, plain_scale)
    stream = sys.stderr if is_standard_output(target) else sys.stdout
    print(f"images: {count}, written to {one_line(', '.join(paths))}", file=stream)


def _write(
    stored: "StoredImages", source: str, target: str, format: str | None, force: bool, plain: bool
) -> tuple[int, list[str]]:
    from gadgets.files.writing.series import without_slope

    with file_options.open_target(target, format=format, force=force, inputs=[source]) as output:
        if stored.header is not None:
            output.begin(stored.header)
        for image in stored.images:
            output.write(without_slope(image) if plain else image)
    return output.count, list(map(str, output.paths)) or [output.name]


def _write_page(stored: "StoredImages", source: str, path: Path, force: bool, patient: bool) -> int:
    from gadgets.files.names import input_files
    from gadgets.files.writing.staging import check_target
    from gadgets.tools.viewer.page import write_page

    check_target(path, force=force, inputs=input_files(source))
    title, warn = Path(source).name, file_options.warn
    return write_page(path, stored.images, stored.header, title=title, patient=patient, warn=warn)
