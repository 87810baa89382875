"""Acquisitions a second from a file and from a socket: read only, buffered, and also whitened.

The scan has 32 coils and 512 samples a line, twofold oversampled. The file is in the page cache.
Each checkout is timed in a process of its own, and they take turns.
"""

import argparse
import contextlib
import gc
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

# An older checkout runs this file too, so it uses only what every release has.
from gadgets import Pipeline
from gadgets.allocator import reuse_freed_memory
from gadgets.mrd import wire
from gadgets.mrd.hdf5 import ScanReader, write_scan

# Another process sends, as a scanner would, so that it does not share our interpreter.
SENDER = (
    "import socket, sys; "
    "socket.create_connection(('127.0.0.1', int(sys.argv[1]))).sendfile(open(sys.argv[2], 'rb'))"
)
CHAINS = {
    "Read": (),
    "And buffered": ("AcquisitionBuffer",),
    "And whitened": ("NoiseWhitening", "AcquisitionBuffer"),
}
HERE = Path(__file__).resolve().parents[1]


@contextlib.contextmanager
def from_file(folder: Path) -> Iterator[Iterator[object]]:
    with ScanReader(folder / "scan.h5") as reader:
        yield iter(reader)


@contextlib.contextmanager
def from_socket(folder: Path) -> Iterator[Iterator[object]]:
    home = "gadgets.hosts.connection" if find_spec("gadgets.hosts.connection") else "gadgets.hosts"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = str(listener.getsockname()[1])
        with subprocess.Popen([sys.executable, "-c", SENDER, port, folder / "scan.mrd"]):
            connection, _ = listener.accept()
            peer = import_module(f"{home}.peer").Peer(connection, "sender", 30)
            with contextlib.closing(peer):
                yield iter(lambda: peer.receive(30), wire.Close())


SOURCES = {"HDF5 file": from_file, "Loopback socket": from_socket}


def write_files(folder: Path, slices: int) -> None:
    from gadgets.tools.simulate import Settings, simulate

    scan = simulate(settings=Settings(size=(256, 256), coils=32, acceleration=1, slices=slices))
    write_scan(folder / "scan.h5", scan.header, scan.acquisitions())
    with from_file(folder) as source, (folder / "scan.mrd").open("wb") as stream:
        stream.writelines(map(wire.encode, source))
        stream.write(wire.encode(wire.Close()))


def rate(folder: Path, source: str, chain: str, slices: int) -> float:
    with ScanReader(folder / "scan.h5") as reader:
        header, lines = reader.header, len(reader)
    gadgets = "".join(f"<gadget><classname>{n}Gadget</classname></gadget>" for n in CHAINS[chain])
    config = f"<configuration><stream>{gadgets}</stream></configuration>"
    pipeline = Pipeline.from_xml(config) if gadgets else None
    with SOURCES[source](folder) as messages:
        began = time.perf_counter()
        count = sum(1 for _ in (pipeline.run(header, messages) if pipeline else messages))
        seconds = time.perf_counter() - began
    if count != (slices if pipeline else lines):
        sys.exit(f"only {count} messages came through")
    return lines / seconds


def answer(folder: Path, slices: int) -> None:
    """Time each case that standard input names."""
    reuse_freed_memory()  # as the command does
    gc.set_threshold(50_000)  # likewise
    for request in sys.stdin:
        source, chain = request.strip().split(",")
        print(rate(folder, source, chain, slices), flush=True)


def best_rates(
    folder: Path, checkouts: list[Path], slices: int, runs: int
) -> dict[tuple[str, int], list[float]]:
    """The rates of `CHAINS`, by source and by the checkout's number."""
    command = [sys.executable, __file__, "--answer", str(folder), "--slices", str(slices)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    rates = defaultdict(list)
    with contextlib.ExitStack() as stack:
        timers = [
            stack.enter_context(
                subprocess.Popen(command, env={**os.environ, "PYTHONPATH": str(path)}, **pipes)
            )
            for path in checkouts
        ]

        def ask(timer: subprocess.Popen, case: str) -> float:
            print(case, file=timer.stdin, flush=True)
            return float(timer.stdout.readline() or sys.exit(f"timing {case} failed"))

        for source in SOURCES:
            for chain in CHAINS:
                turns = [[ask(timer, f"{source},{chain}") for timer in timers] for _ in range(runs)]
                for number, each in enumerate(zip(*turns, strict=True)):
                    rates[source, number].append(max(each))
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slices", type=int, default=32, help="of 256 lines each")
    parser.add_argument("--runs", type=int, default=6, help="the fastest counts")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also time an older one")
    parser.add_argument("--answer", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.answer:
        answer(arguments.answer, arguments.slices)
        return
    older = arguments.against
    if older and not (older / "gadgets" / "__init__.py").is_file():
        parser.error(f"{older} is no checkout of csmri-gadgets")
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name), arguments.slices)
        checkouts = [HERE, older.resolve()] if older else [HERE]
        rates = best_rates(Path(name), checkouts, arguments.slices, arguments.runs)
    print(f"| Lines a second | {' | '.join(CHAINS)} |\n|---|---|---|---|")
    for source in SOURCES:
        print(f"| {source} |", *(f"{each:,.0f} |" for each in rates[source, 0]))
        if older:
            print(f"| {source}, {older.name} |", *(f"{each:,.0f} |" for each in rates[source, 1]))
            ratios = (
                new / old for new, old in zip(rates[source, 0], rates[source, 1], strict=True)
            )
            print(f"| {source}, ratio |", *(f"{each:.2f} |" for each in ratios))


if __name__ == "__main__":
    main()
