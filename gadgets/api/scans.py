"""`gadgets.read_scan` and `gadgets.reconstruct_scan`: files from Python."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple

from gadgets.api.job import Job
from gadgets.api.results import ScanResult
from gadgets.api.selection import Selection
from gadgets.files.reading.opened import Scan
from gadgets.files.reading.scans import open_scan
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition

FilePath = str | os.PathLike[str]


class RawScan(NamedTuple):
    """What `Pipeline.run` takes: `pipeline.run(*read_scan(path))`."""

    header: Header
    acquisitions: list[Acquisition]

    def __repr__(self) -> str:
        return f"<RawScan of {len(self.acquisitions)} acquisitions>"


def read_scan(
    path: FilePath,
    *,
    group: str | None = None,
    mask: FilePath | None = None,
    trajectory: FilePath | None = None,
) -> RawScan:
    """The header and all acquisitions of a scan in any format that `csmri recon` reads.

    The acquisitions are in memory, and may be changed. The other arguments are as in
    `reconstruct_scan`. What is odd about the file becomes a Python warning.

    Raises:
        CsmriError: the file cannot be read.
    """
    from warnings import warn

    with _open(path, group, mask, trajectory, warn) as scan:
        return RawScan(scan.header, list(_writable(scan.messages)))


def reconstruct_scan(
    path: FilePath,
    *,
    config: FilePath | None = None,
    settings: Mapping[str, object] | None = None,
    only: str | Mapping[str, int | Iterable[int]] | None = None,
    noise: FilePath | None = None,
    group: str | None = None,
    mask: FilePath | None = None,
    trajectory: FilePath | None = None,
    **properties: object,
) -> ScanResult:
    """Reconstruct a file as `csmri recon` does, and return its images.

    Args:
        path: a scan in any format that `csmri recon` reads.
        config: a shipped config's name, or a path. By default a stream's own, or `default`.
        settings: values that override the config's, as `{"Espirit.sets": 2}`.
        only: a part of the scan, as `"slice=3,repetition=0"` or `{"slice": [3, 4]}`.
        noise: a separate noise scan, whose noise lines replace the scan's own.
        group: which scan of an HDF5 file that has several.
        mask: for k-space arrays, another of the file's arrays, or a file, to undersample by.
        trajectory: for radial or spiral k-space arrays, the file of the samples' places.
        properties: more settings, by the property's name alone, as `error_map=True`.

    Raises:
        CsmriError: the file or the settings cannot be used.
    """
    source, messages = os.fspath(path), list[str]()
    part = None if only is None else Selection.parse(only)

    def listen(kind: str, fields: dict[str, Any]) -> None:
        if kind == "warning":
            messages.append(fields["message"])

    with ExitStack() as stack:
        warn = messages.append
        scan = stack.enter_context(_open(path, group, mask, trajectory, warn))
        chosen = {**(settings or {}), **properties}
        job = Job(
            scan, source, config=config, settings=chosen, warn=warn, only=part, noise=_text(noise)
        )
        images = list(stack.enter_context(closing(job.images(listen))))
    return ScanResult(images, scan.header, messages, source)


def _open(
    path: FilePath,
    group: str | None,
    mask: FilePath | None,
    trajectory: FilePath | None,
    warn: Callable[[str], None],
) -> AbstractContextManager[Scan]:
    return open_scan(
        os.fspath(path), group=group, mask=_text(mask), trajectory=_text(trajectory), warn=warn
    )


def _text(path: FilePath | None) -> str | None:
    return None if path is None else os.fspath(path)


def _writable(messages: Iterable[object]) -> Iterator[Acquisition]:
    for line in messages:
        if isinstance(line, Acquisition):
            trajectory = None if line.trajectory is None else line.trajectory.copy()
            yield replace(
                line, header=line.header.copy(), data=line.data.copy(), trajectory=trajectory
            )
