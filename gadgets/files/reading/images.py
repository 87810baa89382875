"""Opens stored MRD images, in HDF5 or as a stream. The format is told by content."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gadgets.errors import InputError
from gadgets.files.reading.source import Source, opening
from gadgets.mrd import wire
from gadgets.mrd.binary import WireError
from gadgets.mrd.header import Header, parse_header
from gadgets.mrd.messages import Acquisition, Image
from gadgets.mrd.meta import ORIENTATION, WARNING, is_siemens

Warn = Callable[[str], None]

_RAW = (Acquisition, wire.Bucket, wire.ReconData)
_NOT_TURNED = (
    "an earlier version made these images of a Siemens scan, so left and right are swapped unless "
    "ImageOutput.rotate_180 was set; reconstruct the scan again"
)


@dataclass
class StoredImages:
    """An open file of images, which are read as they are asked for."""

    header: Header | None
    images: Iterator[Image]


@contextmanager
def open_images(
    source: str, *, group: str | None = None, warn: Warn = lambda message: None
) -> Iterator[StoredImages]:
    """At least one image from a file, a pipe or standard input (`-`).

    A stream that breaks off gives the images before that, and a warning.

    Args:
        group: which run's images, in an HDF5 file that has several.
    """
    with ExitStack() as stack:
        with opening(source):
            opened = Source(source, stack)
            if wire.is_stream(opened.start):
                stored = _from_stream(opened, warn)
            elif opened.is_hdf5():
                stored = _from_hdf5(opened, stack, group)
            else:
                raise InputError(
                    f"{opened.name} holds no MRD images; give the .h5 or .stream file that "
                    "`csmri recon` or another MRD program wrote"
                )
        if (first := next(stored.images, None)) is None:
            raise InputError(
                f"{opened.name} holds no images; if it is a raw scan, give it to `csmri recon`"
            )
        images: Iterator[Image] = itertools.chain([first], stored.images)
        ours = "CSMRI_Role" in first.meta
        if ours and ORIENTATION not in first.meta and is_siemens(stored.header or Header()):
            warn(_NOT_TURNED)
            images = map(_doubted, images)
        yield StoredImages(stored.header, images)


def holds_images(source: str, group: str | None = None) -> bool:
    """Whether a file has MRD images and no raw scan. A pipe is not looked into."""
    with suppress(OSError, InputError), ExitStack() as stack:
        if source == "-" or not Path(source).is_file():
            return False
        opened = Source(source, stack)
        if wire.is_stream(opened.start):
            data = (m for m in wire.read_messages(opened.file) if isinstance(m, (Image, *_RAW)))
            return isinstance(next(data, None), Image)
        if opened.is_hdf5():
            from gadgets.mrd.hdf5 import ImageReader, holds_scan

            if not holds_scan(source, group):
                return bool(stack.enter_context(ImageReader(source, group)).groups)
    return False


def _doubted(image: Image) -> Image:
    image.meta[WARNING] = list(dict.fromkeys([*image.meta.get(WARNING, ()), _NOT_TURNED]))
    return image


def _from_hdf5(source: Source, stack: ExitStack, group: str | None) -> StoredImages:
    from gadgets.mrd.hdf5 import ImageReader

    reader = stack.enter_context(ImageReader(source.path(), group))
    if len(reader.groups) > 1:
        raise InputError(
            f"{source.name} has the images of several runs; "
            f"choose one with --group from {reader.groups[:12]}"
        )
    return StoredImages(reader.header, iter(reader))


def _from_stream(source: Source, warn: Warn) -> StoredImages:
    messages, header = _until_damage(source, warn), None
    for message in messages:
        if isinstance(message, wire.HeaderText):
            header = parse_header(message.raw)
        elif isinstance(message, Image):
            rest = (each for each in messages if isinstance(each, Image))
            return StoredImages(header, itertools.chain([message], rest))
    return StoredImages(header, iter(()))


def _until_damage(source: Source, warn: Warn) -> Iterator[wire.Message]:
    images = 0
    try:
        for message in wire.read_messages(source.file):
            images += isinstance(message, Image)
            if isinstance(message, wire.Failure) or (
                isinstance(message, wire.Text) and message.text.startswith("ERROR")
            ):
                warn(f"{source.name} carries its sender's error: {message.text.strip()[:500]}")
            yield message
    except WireError as error:
        if not images:
            raise
        cause = str(error).partition("; ")[0]
        warn(f"{source.name} breaks off after image {images} ({cause}); later ones are missing")
    else:
        if source.size and source.file.read(1):
            warn(f"{source.name} goes on after its close message; only what came before was read")
