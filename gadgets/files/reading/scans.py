"""Opens a scan read-only, wherever it is. Its format is told by content."""

import io
import itertools
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gadgets.errors import InputError
from gadgets.files.reading.array_files import NPY_MAGIC, NPZ_MAGIC, cfl_pair
from gadgets.files.reading.array_scans import ArrayScan, KSpace, from_bart, from_fastmri, from_numpy
from gadgets.hosts.connection.request import Choice, json_parameters
from gadgets.mrd import wire
from gadgets.mrd.binary import Readable
from gadgets.mrd.bucket_lines import unpack
from gadgets.mrd.header import Header, parse_header
from gadgets.mrd.messages import Acquisition, Image

Warn = Callable[[str], None]

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_FORMATS = "MRD (ISMRMRD) as HDF5 or a stream, fastMRI HDF5, BART .cfl, or NumPy .npy or .npz"
_NEAR_MISSES = {
    b"\x1f\x8b": "is compressed; unpack it with gunzip",
    b"yardl": "is MRD version 2; convert it to version 1 (ISMRMRD)",
    b"MATLAB": "is a MATLAB file; save its k-space as .npy or with BART's writecfl",
}


@dataclass
class Scan:
    """An open scan.

    Attributes:
        messages: its acquisitions, and a stream's waveforms, read as they are asked for.
        fraction: how much has been read, from 0 to 1; None for a pipe or a socket.
        config, parameters: what a stream asks for.
    """

    header: Header
    messages: Iterator[Acquisition | wire.Opaque]
    fraction: Callable[[], float | None] = lambda: None
    config: Choice | None = None
    parameters: dict[str, object] = field(default_factory=dict)
    transposed: bool = False

    def upright(self, image: Image) -> Image:
        """An image of this scan with the axes of the file's own arrays, where they differ."""
        if not self.transposed:
            return image
        header = image.header.copy()
        for name in ("matrix_size", "field_of_view"):
            header[name] = header[name][[1, 0, 2]]
        return Image(header, image.data.swapaxes(-1, -2).copy(), image.meta)


def is_endpoint(name: str) -> bool:
    """Whether an input or output is ZeroMQ's. This one does not import it."""
    return name.startswith(("tcp://", "ipc://"))


def input_files(source: str) -> list[Path]:
    """The files that reading `source` would open."""
    if is_endpoint(source):
        return []
    return [Path("/dev/stdin")] if source == "-" else list(cfl_pair(Path(source)) or [Path(source)])


@contextmanager
def open_scan(
    source: str,
    *,
    group: str | None = None,
    mask: str | None = None,
    warn: Warn = lambda message: None,
    timeout: float = 60.0,
    curve: Path | None = None,
) -> Iterator[Scan]:
    """A scan from a file, from standard input (`-`), or from a ZeroMQ endpoint that we bind.

    Args:
        group: where the scan is in an MRD HDF5 file.
        mask: for array input, the name of another of its arrays, or a file.
        timeout, curve: for ZeroMQ.
    """
    with ExitStack() as stack:
        try:
            found = _open(source, stack, group, mask, warn, timeout, curve)
        except OSError as error:
            reason = os.strerror(error.errno).lower() if error.errno else "it is damaged"
            name = error.filename or source
            raise InputError(f"cannot read {name}: {reason}; check the path") from None
        if isinstance(found, KSpace):
            lines = ArrayScan(found, warn)
            found = Scan(lines.header, iter(lines), lines.fraction, transposed=found.transposed)
        elif mask is not None:
            raise InputError("--mask is for k-space arrays; leave it out for an MRD scan")
        yield found


def _open(
    source: str,
    stack: ExitStack,
    group: str | None,
    mask: str | None,
    warn: Warn,
    timeout: float,
    curve: Path | None,
) -> Scan | KSpace:
    if is_endpoint(source):
        from gadgets.hosts.zeromq.streams import open_reader

        reader = open_reader(source, bind=True, timeout=timeout, curve=curve)
        return _stream(stack.enter_context(reader), source)
    if pair := cfl_pair(Path(source)):
        return from_bart(*pair, mask)

    piped = source == "-"
    path, name = Path(source), "standard input" if piped else source
    # Unbuffered, since closing a buffered file would wait for a thread that is blocked in it.
    raw = stack.enter_context(io.FileIO(0 if piped else source, closefd=not piped))
    if raw.isatty():
        raise InputError(f"{name} is a terminal; pipe a scan into it, or name a file")
    status = os.fstat(raw.fileno())
    size = status.st_size if stat.S_ISREG(status.st_mode) else None
    tap = _Tap(raw)
    file = io.BufferedReader(tap, 1 << 18)
    if not tap.start:
        raise InputError(f"{name} is empty; export or copy the scan again")
    if wire.is_stream(tap.start):
        scan = _stream(file, name)
        if size:
            scan.fraction = lambda: tap.count / size
            scan.messages = itertools.chain(scan.messages, _nothing_more(file, name, warn))
        return scan
    if (piped or size is None) and tap.start.startswith((_HDF5_MAGIC, NPY_MAGIC, NPZ_MAGIC)):
        # These formats are not read from front to back.
        copy = stack.enter_context(tempfile.NamedTemporaryFile(prefix="csmri-input-"))  # noqa: SIM115
        shutil.copyfileobj(file, copy)
        copy.flush()
        path = Path(copy.name)
    if tap.start.startswith((NPY_MAGIC, NPZ_MAGIC)):
        return from_numpy(path, mask, archive=tap.start.startswith(NPZ_MAGIC))
    for magic, advice in _NEAR_MISSES.items():
        if tap.start.startswith(magic):
            raise InputError(f"{name} {advice}")
    return _hdf5(path, name, stack, group, mask)


class _Tap(io.RawIOBase):
    """A file whose first bytes can be seen before it is read, even if it is a pipe."""

    def __init__(self, raw: io.FileIO) -> None:
        self._raw, self.start, self.count = raw, b"", 0
        while len(self.start) < len(_HDF5_MAGIC) and (more := raw.read(len(_HDF5_MAGIC))):
            self.start += more

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        seen = self.start[self.count : self.count + len(target)]
        target[: len(seen)] = seen
        count = len(seen) or self._raw.readinto(target) or 0
        self.count += count
        return count


def _hdf5(
    path: Path, name: str, stack: ExitStack, group: str | None, mask: str | None
) -> Scan | KSpace:
    import h5py

    from gadgets.mrd.hdf5 import ScanReader

    if not (path.is_file() and h5py.is_hdf5(path)):
        if path.suffix.lower() == ".dat":
            raise InputError(f"{name} is not MRD; convert Siemens data with siemens_to_ismrmrd")
        raise InputError(f"{name} is not a raw scan in a format that we know; give {_FORMATS}")
    fastmri = None
    with suppress(OSError, KeyError, RuntimeError):  # The MRD reader names the damage.
        file = stack.enter_context(h5py.File(path, "r"))
        fastmri = file if isinstance(file.get("kspace"), h5py.Dataset) else None
    if fastmri is not None and group is None:
        return from_fastmri(fastmri, path, mask)
    reader = stack.enter_context(ScanReader(path, group))
    count, total = 0, max(1, len(reader))

    def lines() -> Iterator[Acquisition]:
        nonlocal count
        for line in reader:
            count += 1
            yield line

    return Scan(reader.header, lines(), lambda: count / total)


def _stream(file: Readable, name: str) -> Scan:
    """Read as far as the first data, since a config and parameters come before it."""
    messages = wire.read_messages(file)
    config = header = None
    parameters: dict[str, object] = {}
    for message in messages:
        match message:
            case wire.ConfigName() | wire.ConfigText():
                config = message
            case wire.HeaderText(raw) if header is None:
                header = parse_header(raw)
            case wire.Text(text):
                parameters |= json_parameters(text)
            case wire.Query():
                pass
            case _ if header is None:
                raise InputError(f"{name} has no MRD header before its data; give a whole raw scan")
            case _:
                data = _data(unpack(header, itertools.chain([message], messages)), name)
                return Scan(header, data, config=config, parameters=parameters)
    raise InputError(f"{name} holds no acquisitions; give a raw scan")


def _data(messages: Iterator[wire.Message], name: str) -> Iterator[Acquisition | wire.Opaque]:
    lines = 0
    for message in messages:
        if isinstance(message, Acquisition | wire.Opaque):
            lines += isinstance(message, Acquisition)
            yield message
        elif isinstance(message, wire.HeaderText):
            raise InputError(f"{name} has a second header; give one scan at a time")
        elif isinstance(message, wire.Failure):
            raise InputError(f"{name} carries its sender's error: {message.text[:500]}")
    if not lines:
        raise InputError(f"{name} holds no acquisitions; give a raw scan")


def _nothing_more(file: Readable, name: str, warn: Warn) -> Iterator[Acquisition]:
    if file.read(1):
        warn(f"{name} goes on after its close message; only the scan before that was read")
    yield from ()
