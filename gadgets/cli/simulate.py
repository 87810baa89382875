"""`csmri simulate`: writes a raw scan with its ground truth."""

import re
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from gadgets.cli.text import one_line
from gadgets.errors import InputError


def simulate(
    target: Annotated[
        Path | None, typer.Argument(metavar="[OUT]", help="The MRD (HDF5) file to write.")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="The same as OUT.")] = None,
    form: Annotated[str, Option(help="How the scan is written; see --list-forms.")] = "plain",
    source: Annotated[
        str,
        Option(
            help="phantom, mri (the real slice that matplotlib ships), or your NPY, NPZ, NIfTI, "
            "DICOM or PNG file."
        ),
    ] = "phantom",
    size: Annotated[
        str | None, Option(help="N or ROWSxCOLUMNS.  [default: the image's own, or 192]")
    ] = None,
    coils: Annotated[int, Option(help="Receive channels.")] = 8,
    noise: Annotated[float, Option(help="RMS of the complex noise; the peak is 1.")] = 0.005,
    mask: Annotated[str, Option(help="regular, cartesian, radial or gaussian.")] = "regular",
    acceleration: Annotated[
        float | None, Option("--acceleration", "-R", help="Keep one sample in R.  [default: 3]")
    ] = None,
    ratio: Annotated[float | None, Option(help="The share of samples kept: 1 / R.")] = None,
    calibration: Annotated[
        int | None,
        Option(help="Width of the full centre.  [default: 24; 0 for one coil and a random mask]"),
    ] = None,
    slices: Annotated[int, Option(help="Slices, or slabs in 3D.")] = 1,
    repetitions: Annotated[int, Option(help="Repetitions of all slices.")] = 1,
    phases: Annotated[int, Option(help="Cardiac phases. The cine forms have at least 12.")] = 1,
    partitions: Annotated[int, Option(help="More than 1 makes a 3D scan.")] = 1,
    fold: Annotated[
        float, Option(help="By what share the object is taller than the field of view.")
    ] = 0.0,
    seed: Annotated[int, Option(help="Chooses the coils, mask and noise.")] = 0,
    force: Annotated[bool, Option("--force", help="Overwrite OUT.")] = False,
    list_forms: Annotated[bool, Option("--list-forms", help="List the forms and stop.")] = False,
) -> None:
    """Write an undersampled multi-coil scan with its ground truth."""
    from gadgets.files.writing.staging import check_target, staged
    from gadgets.tools import simulate as simulation

    if list_forms:
        for name, entry in simulation.FORMS.items():
            print(f"{name:<28}{entry.description}")
        return
    path = target or output
    if path is None or (target and output):
        raise InputError("name one file to write, as in: csmri simulate -o scan.h5")
    if ratio is not None and (acceleration is not None or not 0.01 <= ratio <= 1):
        raise InputError("give either --acceleration, or a --ratio from 0.01 to 1")
    if calibration is None:
        calibration = 0 if coils == 1 and mask != "regular" else 24
    settings = simulation.Settings(
        source=source,
        size=None if size is None else _parse_size(size),
        coils=coils,
        noise=noise,
        mask=mask,
        acceleration=1 / ratio if ratio else 3.0 if acceleration is None else acceleration,
        calibration=calibration,
        slices=slices,
        repetitions=repetitions,
        partitions=partitions,
        fold=fold,
        seed=seed,
        phases=phases,
    )
    check_target(path, force=force, inputs=[source])
    scan = simulation.simulate(form, settings)
    with staged(path) as temporary:
        lines = scan.write(temporary)
    matrix = scan.header.encodings[0].recon.matrix
    shape = " x ".join(map(str, matrix[matrix[0] == 1 :]))
    print(f"Wrote {one_line(path)}: {lines} lines, {len(scan.header.coil_names)} coils, {shape}")


def _parse_size(text: str) -> tuple[int, int]:
    if not (sides := re.fullmatch(r"\s*(\d{1,6})(?:\s*[x×X,]\s*(\d{1,6}))?\s*", text)):
        raise InputError(f"the size cannot be {text!r}; give it as 192 or 180x230")
    return int(sides[1]), int(sides[2] or sides[1])
