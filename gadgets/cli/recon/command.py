"""`csmri recon`: one scan in, its images out."""

import gc
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gadgets.cli import file_options, options
from gadgets.cli.recon.progress import progress_bar
from gadgets.cli.text import print_facts

if TYPE_CHECKING:
    from gadgets.tools.viewer.digest import Digest


def recon(
    source: Annotated[
        str,
        typer.Argument(
            metavar="IN",
            help="MRD (HDF5 or stream), fastMRI HDF5, BART .cfl, NumPy .npy or .npz; "
            "- for standard input; or a ZeroMQ endpoint tcp://HOST:PORT.",
        ),
    ],
    target: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="NAME.h5, .stream, .nii.gz or .png; FOLDER/ for DICOM; "
            "- for standard output; or a ZeroMQ endpoint.",
        ),
    ],
    config: options.ScanConfig = None,
    assignments: options.Set = None,
    format: file_options.Format = None,
    force: file_options.Force = False,
    preview: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.png", help="Draw one image, with the error estimate and warnings."
        ),
    ] = None,
    report: options.Report = None,
    patient: options.PatientDetails = False,
    only: options.Only = None,
    group: file_options.Group = None,
    mask: file_options.Mask = None,
    trajectory: file_options.Trajectory = None,
    noise: options.Noise = None,
    quiet: Annotated[
        bool, typer.Option("--quiet", "-q", help="Show only warnings and errors.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(min=0.1, metavar="SECONDS", help="Longest wait for a ZeroMQ peer.")
    ] = 60.0,
    publish: options.Publish = None,
    cluster: options.Cluster = None,
    curve: options.Curve = None,
) -> None:
    """Reconstruct a scan.

    OUT appears only when it is whole. After a failure or Ctrl-C, the images that were finished
    are kept beside it, with .partial in the name.
    """
    began = time.monotonic()
    from gadgets.api.job import Job
    from gadgets.files.names import input_files, is_standard_output
    from gadgets.files.writing.staging import check_targets
    from gadgets.mrd.certificate import role
    from gadgets.stream.pipeline import Pipeline
    from gadgets.tools.viewer.digest import Digest

    settings, part = options.settings(assignments), options.selection(only)
    digest = Digest(file_options.warn)
    sources = [source, *filter(None, (noise, trajectory))]
    sources += [name for name in (mask, config) if name and "." in name]
    inputs = [file for name in sources for file in input_files(name)]
    check_targets({".png": preview, ".html": report}, force=force, inputs=inputs, beside=target)
    link: dict[str, Any] = {"warn": digest.warn, "timeout": timeout, "curve": curve}

    with _ending_on_signals(), ExitStack() as keeping:
        with ExitStack() as stack:
            output = stack.enter_context(
                file_options.open_target(target, format=format, force=force, inputs=sources, **link)
            )
            # Loading torch takes seconds: before waiting for a sender, after refusing a bad file.
            if source == "-" or file_options.is_endpoint(source):
                with _importing():
                    Pipeline(config or "default", settings if config else None)
            opened = file_options.open_source(
                source, group=group, mask=mask, trajectory=trajectory, **link
            )
            scan = stack.enter_context(opened)
            with _importing():
                job = Job(
                    scan,
                    source,
                    config=config,
                    settings=settings,
                    warn=digest.warn,
                    only=part,
                    noise=noise,
                    companions=["zero_filled"] if preview or report else [],
                )
            run = stack.enter_context(options.runner(publish, cluster, curve))
            bar = progress_bar(scan.fraction, digest.listen, wanted=not quiet)
            images = job.images(stack.enter_context(bar), run, output.check)
            page = None
            if report is not None:
                from gadgets.tools.viewer.page import Page

                page = Page(Path(source).name, scan.header, patient=patient, digest=digest)
                keeping.enter_context(page)
            output.begin(scan.header)
            for image in stack.enter_context(closing(images)):
                if role(image) not in job.added:
                    output.write(image)
                (page or digest).add(image)

        facts = {"config": job.pipeline.name, **({"part": str(part)} if part else {})}
        facts["time"] = f"{time.monotonic() - began:.1f} s"
        if preview is not None:
            _write_preview(preview, digest)
        if page is not None and report is not None:
            page.write(report, facts)
            facts |= page.findings
    if not quiet:
        written = [*output.paths, *filter(None, (preview, report))]
        facts["written"] = ", ".join([output.name] * (not output.paths) + list(map(str, written)))
        print_facts(digest.facts() | facts, sys.stderr if is_standard_output(target) else None)


@contextmanager
def _importing() -> Iterator[None]:
    """Torch's import makes many objects and next to no garbage, so no collection need walk them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """A batch system's SIGTERM, or a closed terminal, keeps finished images as Ctrl-C does."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in filter(None, (signal.SIGTERM, getattr(signal, "SIGHUP", None))):
                if signal.getsignal(number) == signal.SIG_DFL:  # Not under nohup.
                    signal.signal(number, lambda number, frame: sys.exit(128 + number))
                    stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _write_preview(path: Path, digest: "Digest") -> None:
    from gadgets.files.writing.staging import staged
    from gadgets.tools.viewer.preview import write_preview

    if panel := digest.leading_panel:
        with staged(path) as temporary:
            write_preview(temporary, digest, panel)
