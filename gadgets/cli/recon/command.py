"""`csmri recon`: one scan in, its images out."""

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
from gadgets.cli.text import one_line
from gadgets.errors import InputError

if TYPE_CHECKING:
    from gadgets.stream.pipeline import Pipeline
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
    config: Annotated[
        str | None,
        typer.Option(
            "--config",
            "-c",
            metavar="CONFIG",
            help="A config's name (see `csmri info`) or XML file.  "
            "[default: a stream's own, or default]",
        ),
    ] = None,
    assignments: options.Set = None,
    format: file_options.Format = None,
    force: file_options.Force = False,
    preview: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw zero filling, the result and the energy."),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write a page with images, energies and timings."),
    ] = None,
    group: file_options.Group = None,
    mask: file_options.Mask = None,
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
    from gadgets.files.reading.scans import input_files, is_endpoint, open_scan
    from gadgets.files.writing.outputs import is_standard_output, open_output
    from gadgets.files.writing.staging import check_targets
    from gadgets.hosts.replay import replay, requested_pipeline
    from gadgets.stream.pipeline import Pipeline, with_settings
    from gadgets.tools.viewer.digest import Digest, role

    settings, digest = options.settings(assignments), Digest(file_options.warn)
    sources = [name for name in (source, mask, config) if name and (name == source or "." in name)]
    inputs = [file for name in sources for file in input_files(name)]
    check_targets({".png": preview, ".html": report}, force=force, inputs=inputs, beside=target)
    link: dict[str, Any] = {"warn": digest.warn, "timeout": timeout, "curve": curve}

    with _ending_on_signals(), ExitStack() as stack:
        output = stack.enter_context(
            open_output(target, format=format, force=force, inputs=sources, **link)
        )
        # Loading torch takes seconds: before waiting for a sender, but after refusing a bad file.
        if source == "-" or is_endpoint(source):
            Pipeline(config or "default", settings if config else None)
        scan = stack.enter_context(open_scan(source, group=group, mask=mask, **link))
        chosen = requested_pipeline(scan, digest.warn) if config is None else Pipeline(config)
        pipeline = with_settings(chosen, settings)
        extra = _zero_filling(pipeline) if preview or report else {}
        run = stack.enter_context(options.runner(publish, cluster, curve))
        bar = progress_bar(scan.fraction, lambda: digest.images, wanted=not quiet)
        draw = stack.enter_context(bar)

        def listen(kind: str, fields: dict[str, Any]) -> None:
            digest.listen(kind, fields)
            draw(kind, fields)

        output.begin(scan.header)
        images = replay(scan, with_settings(pipeline, extra), run, listen)
        for image in stack.enter_context(closing(images)):
            if not (extra and role(image) == "zero_filled"):
                output.write(image)
            digest.add(image)
        if not output.count:
            raise InputError(
                f"{source} gave no image; check that it holds more than noise and calibration, "
                "and that the chain ends in ImageOutputGadget"
            )

    seconds = time.monotonic() - began
    facts = {"config": pipeline.name, **digest.facts()}
    _write_extras(preview, report, digest, source, facts, seconds)
    if not quiet:
        written = [*output.paths, *filter(None, (preview, report))]
        names = [output.name] * (not output.paths) + list(map(str, written))
        facts |= {"time": f"{seconds:.1f} s", "written": ", ".join(names)}
        stream = sys.stderr if is_standard_output(target) else sys.stdout
        for name, text in facts.items():
            print(f"{name + ':':<16}{one_line(text)}", file=stream)


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """A batch system's SIGTERM, or a closed terminal, keeps finished images as Ctrl-C does."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) == signal.SIG_DFL:  # Not under nohup.
                    signal.signal(number, lambda number, frame: sys.exit(128 + number))
                    stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _zero_filling(pipeline: "Pipeline") -> dict[str, object]:
    """The settings that add zero-filled images, where the user has not asked for them."""
    return {
        f"{node.name}.zero_filled": True
        for node in pipeline.nodes
        if "zero_filled" in node.gadget.properties() and not node.values.get("zero_filled")
    }


def _write_extras(
    preview: Path | None,
    report: Path | None,
    digest: "Digest",
    source: str,
    facts: dict[str, str],
    seconds: float,
) -> None:
    from gadgets.files.writing.staging import staged

    if preview is not None and (panels := digest.panels):
        from gadgets.tools.viewer.preview import write_preview

        with staged(preview) as temporary:
            write_preview(temporary, panels[len(panels) // 2])
    if report is not None:
        from gadgets.tools.viewer.report import Section, render_report

        shown = len(digest.panels)
        section = Section(
            Path(source).name,
            f"{shown} of the images are shown." if shown < digest.images else "",
            facts=facts,
            warnings=digest.warnings,
            timings={"total": seconds, **digest.busy},
            panels=digest.panels,
        )
        with staged(report) as temporary:
            temporary.write_bytes(render_report("Reconstruction report", "csmri recon", [section]))
