"""Opens a scan read-only. Its format is told by content."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gadgets.errors import InputError
from gadgets.files.names import cfl_pair
from gadgets.files.reading.arrays.bart import from_bart
from gadgets.files.reading.arrays.fastmri import from_fastmri
from gadgets.files.reading.arrays.files import NPY_MAGIC, NPZ_MAGIC
from gadgets.files.reading.arrays.kspace import ArrayScan, KSpace
from gadgets.files.reading.arrays.numpy import from_numpy
from gadgets.files.reading.opened import Scan
from gadgets.files.reading.source import Source, opening
from gadgets.files.reading.stream import read_stream
from gadgets.files.reading.trajectories.arrays import scan_of_samples
from gadgets.files.reading.trajectories.files import from_archive, read_trajectory
from gadgets.files.reading.trajectories.lines import with_trajectory
from gadgets.mrd import wire
from gadgets.mrd.messages import Acquisition

Warn = Callable[[str], None]

_FORMATS = "MRD (ISMRMRD) as HDF5 or a stream, fastMRI HDF5, BART .cfl, or NumPy .npy or .npz"
_NEAR_MISSES = {
    b"\x1f\x8b": "is compressed; unpack it with gunzip",
    b"yardl": "is MRD version 2; convert it to version 1 (ISMRMRD)",
    b"MATLAB": "is a MATLAB file; save its k-space as .npy or with BART's writecfl",
}


@contextmanager
def open_scan(
    source: str,
    *,
    group: str | None = None,
    mask: str | None = None,
    trajectory: str | None = None,
    warn: Warn = lambda message: None,
) -> Iterator[Scan]:
    """A scan from a file or a pipe, or from standard input (`-`).

    Args:
        group: where the scan is in an MRD HDF5 file.
        mask: for array input, the name of another of its arrays, or a file.
        trajectory: a NumPy, BART or MRD file that says where the samples lie.
    """
    with ExitStack() as stack:
        with opening(source):
            if pair := cfl_pair(Path(source)):
                found: Scan | KSpace = from_bart(*pair, mask)
            else:
                found = _by_content(Source(source, stack), stack, group, mask, warn)
        if isinstance(found, KSpace) and trajectory is not None:
            found = scan_of_samples(found, read_trajectory(trajectory))
        elif isinstance(found, KSpace) and found.trajectory:
            found = scan_of_samples(found, from_archive(found.trajectory, source))
        elif isinstance(found, KSpace):
            lines = ArrayScan(found)
            found = Scan(lines.header, iter(lines), lines.fraction, transposed=found.transposed)
        elif mask is not None:
            raise InputError("--mask is for k-space arrays; leave it out for an MRD scan")
        elif trajectory is not None:
            found = with_trajectory(found, read_trajectory(trajectory))
        yield found


def _by_content(
    source: Source, stack: ExitStack, group: str | None, mask: str | None, warn: Warn
) -> Scan | KSpace:
    if wire.is_stream(source.start):
        scan = read_stream(source.file, source.name)
        if source.size:
            scan.fraction = source.fraction
            scan.messages = itertools.chain(scan.messages, _nothing_more(source, warn))
        return scan
    if source.start.startswith((NPY_MAGIC, NPZ_MAGIC)):
        return from_numpy(source.path(), mask, archive=source.start.startswith(NPZ_MAGIC))
    for magic, advice in _NEAR_MISSES.items():
        if source.start.startswith(magic):
            raise InputError(f"{source.name} {advice}")
    if source.is_hdf5():
        return _hdf5(source.path(), stack, group, mask)
    if source.name.lower().endswith(".dat"):
        raise InputError(f"{source.name} is not MRD; convert Siemens data with siemens_to_ismrmrd")
    raise InputError(f"{source.name} is not a raw scan in a format that we know; give {_FORMATS}")


def _hdf5(path: Path, stack: ExitStack, group: str | None, mask: str | None) -> Scan | KSpace:
    import h5py

    from gadgets.mrd.hdf5 import ScanReader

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


def _nothing_more(source: Source, warn: Warn) -> Iterator[Acquisition]:
    if source.file.read(1):
        warn(f"{source.name} goes on after its close message; only the scan before that was read")
    yield from ()
