"""Acquisitions a second from a file and from a socket: read only, buffered, and also whitened.

The scan has 32 coils and 512 samples a line, twofold oversampled. The file is in the page cache.
"""

import argparse
import contextlib
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import chain
from gadgets import Pipeline
from gadgets.allocator import reuse_freed_memory
from gadgets.hosts.connection.peer import Peer
from gadgets.mrd import wire
from gadgets.mrd.hdf5 import ScanReader, write_scan
from gadgets.tools.simulate import Settings, simulate

# Another process sends, as a scanner would, so that it does not share our interpreter.
SENDER = (
    "import socket, sys; "
    "socket.create_connection(('127.0.0.1', int(sys.argv[1]))).sendfile(open(sys.argv[2], 'rb'))"
)


@contextlib.contextmanager
def from_file(folder: Path) -> Iterator[Iterator[object]]:
    with ScanReader(folder / "scan.h5") as reader:
        yield iter(reader)


@contextlib.contextmanager
def from_socket(folder: Path) -> Iterator[Iterator[object]]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = str(listener.getsockname()[1])
        with subprocess.Popen([sys.executable, "-c", SENDER, port, folder / "scan.mrd"]):
            connection, _ = listener.accept()
            with contextlib.closing(Peer(connection, "sender", 30)) as peer:
                yield iter(lambda: peer.receive(30), wire.Close())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slices", type=int, default=32, help="of 256 lines each")
    parser.add_argument("--runs", type=int, default=6, help="the fastest counts")
    arguments = parser.parse_args()
    reuse_freed_memory()  # as the command does
    settings = Settings(size=(256, 256), coils=32, acceleration=1, slices=arguments.slices)
    scan = simulate(settings=settings)
    pipelines = [chain("AcquisitionBuffer"), chain("NoiseWhitening", "AcquisitionBuffer")]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lines = write_scan(folder / "scan.h5", scan.header, scan.acquisitions())
        with from_file(folder) as source, (folder / "scan.mrd").open("wb") as stream:
            stream.writelines(map(wire.encode, source))
            stream.write(wire.encode(wire.Close()))

        def rate(opened, pipeline: Pipeline | None) -> float:
            with opened(folder) as source:
                began = time.perf_counter()
                count = sum(1 for _ in (pipeline.run(scan.header, source) if pipeline else source))
                seconds = time.perf_counter() - began
            if count != (arguments.slices if pipeline else lines):
                sys.exit(f"only {count} messages came through")
            return lines / seconds

        print("| Lines a second | Read | And buffered | And whitened |\n|---|---|---|---|")
        for label, opened in (("HDF5 file", from_file), ("Loopback socket", from_socket)):
            rates = [
                max(rate(opened, pipeline) for _ in range(arguments.runs))
                for pipeline in (None, *pipelines)
            ]
            print(f"| {label} |", *(f"{each:,.0f} |" for each in rates))


if __name__ == "__main__":
    main()
