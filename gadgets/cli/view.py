"""`csmri view`: images, a raw scan, or two results side by side, in a browser."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gadgets.cli import file_options, options
from gadgets.cli.recon.progress import progress_bar
from gadgets.cli.text import one_line, print_facts
from gadgets.errors import InputError

if TYPE_CHECKING:
    from gadgets.api.selection import Selection
    from gadgets.mrd.header import Header
    from gadgets.mrd.messages import Image
    from gadgets.tools.viewer.digest import Digest

_COMPANIONS = ("zero_filled", "network_share", "error_map")
_OTHER_FORMATS = (".nii", ".nii.gz", ".dcm", ".png", ".html")


def view(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="MRD images (.h5 or .stream), or a raw scan to reconstruct first."
        ),
    ],
    other: Annotated[
        str | None,
        typer.Argument(metavar="[OTHER]", help="A second one, to compare the first with."),
    ] = None,
    target: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE.html", help="Write the page here, and open no browser."
        ),
    ] = None,
    only: options.Only = None,
    config: options.ScanConfig = None,
    assignments: options.Set = None,
    patient: options.PatientDetails = False,
    force: file_options.Force = False,
    group: file_options.Group = None,
    mask: file_options.Mask = None,
    trajectory: file_options.Trajectory = None,
    noise: options.Noise = None,
) -> None:
    """Look through images in a browser, or compare two results.

    The page is one file, which works offline. A raw scan is reconstructed first, with its zero
    filling, its error map and the network's share.
    """
    from gadgets.files.names import input_files
    from gadgets.files.reading.images import holds_images
    from gadgets.files.writing.staging import check_targets
    from gadgets.tools.viewer.digest import Digest
    from gadgets.tools.viewer.page import Page

    sources = [source] if other is None else [source, other]
    inputs = [
        file
        for name in (*sources, mask, trajectory, noise, config)
        if name
        for file in input_files(name)
    ]
    check_targets({".html": target}, force=force, inputs=inputs)
    for name in sources:
        if Path(name).is_dir() or name.lower().endswith(_OTHER_FORMATS):
            raise InputError(
                f"{name} is no MRD file; give the raw scan, or its images as .h5 or .stream"
            )
    stored = all(holds_images(name, group) for name in sources)
    if stored and (config or assignments or mask or trajectory or noise):
        raise InputError(f"{source} is already reconstructed; leave out the options for raw scans")
    companions = _COMPANIONS if other is None else ()
    settings, part = options.settings(assignments), options.selection(only)
    reader = _Reader(group, mask, trajectory, noise, config, settings, part, companions)
    names = None if other is None else _short_names(source, other)
    title = " and ".join(names or [Path(source).name])

    digest = Digest(file_options.warn)
    with ExitStack() as stack:
        with reader.open(source, digest) as (header, images):
            page = Page(title, header, patient=patient, names=names, digest=digest)
            stack.enter_context(page)
            for image in images:
                page.add(image)
        if other is not None:
            second = Digest(lambda message: page.warn(f"{Path(other).name}: {message}"))
            with reader.open(other, second) as (_, images):
                for image in images:
                    page.add_other(image)
        # The folder stays, since a browser reads the page after we have gone. Only we can open it.
        path = target or Path(tempfile.mkdtemp(prefix="csmri-view-"), "view.html")
        page.write(path)
    print_facts({**page.findings, **digest.facts(), "written": str(path)})
    if target is None and not _open_in_browser(path):
        print(f"There is no browser here; open {one_line(path)} in one.", file=sys.stderr)


@dataclass(frozen=True)
class _Reader:
    """Gives the images of a file, which it reconstructs if the file is a raw scan."""

    group: str | None
    mask: str | None
    trajectory: str | None
    noise: str | None
    config: str | None
    settings: dict[str, str]
    only: "Selection | None"
    companions: tuple[str, ...]

    @contextmanager
    def open(
        self, source: str, digest: "Digest"
    ) -> Iterator[tuple["Header | None", Iterator["Image"]]]:
        from gadgets.api.job import Job
        from gadgets.files.reading.images import holds_images, open_images
        from gadgets.files.reading.source import Source

        with ExitStack() as stack:
            name = source
            if source == "-" or Path(source).is_fifo():  # Only a copy can be looked into first.
                source = str(Source(source, stack).path())
            if holds_images(source, self.group):
                file = stack.enter_context(open_images(source, group=self.group, warn=digest.warn))
                yield file.header, self._selected(file.images, digest.warn)
                return
            opened = file_options.open_source(
                source,
                group=self.group,
                mask=self.mask,
                trajectory=self.trajectory,
                warn=digest.warn,
            )
            scan = stack.enter_context(opened)
            job = Job(
                scan,
                name,
                config=self.config,
                settings=self.settings,
                warn=digest.warn,
                only=self.only,
                noise=self.noise,
                companions=self.companions,
            )
            listen = stack.enter_context(progress_bar(scan.fraction, digest.listen, wanted=True))
            yield scan.header, stack.enter_context(closing(job.images(listen)))

    def _selected(
        self, images: Iterator["Image"], warn: Callable[[str], None]
    ) -> Iterator["Image"]:
        from gadgets.api.selection import Census

        if self.only is None:
            yield from images
        else:
            census = Census(self.only)
            yield from (image for image in images if census.note(image.header))
            census.close(warn)


def _short_names(first: str, second: str) -> tuple[str, str]:
    """The files' names, with as many of their folders as it takes to tell them apart."""
    paths = Path(first).absolute().parts, Path(second).absolute().parts
    depths = range(1, max(map(len, paths)) + 1)
    depth = next((depth for depth in depths if paths[0][-depth:] != paths[1][-depth:]), 1)
    return str(Path(*paths[0][-depth:])), str(Path(*paths[1][-depth:]))


def _open_in_browser(path: Path) -> bool:
    """Without a screen, Python would start a text browser, which cannot show the page."""
    import webbrowser

    screen = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    return (screen or sys.platform in ("darwin", "win32")) and webbrowser.open(path.as_uri())
