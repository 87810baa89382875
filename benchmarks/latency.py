"""A warm server's delay from the last line of an image going in to that image coming out.

The server is a process of its own. After each image's last line the client waits for that image,
as if the scanner were slower than the server, so no delay includes queueing behind another image.
Other benchmarks use `warm_server` and `latencies`.
"""

import argparse
import contextlib
import re
import statistics
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from gadgets.files.reading.scans import open_scan
from gadgets.hosts.client.client import Address, connect, reported_error
from gadgets.hosts.connection.errors import SilenceError
from gadgets.hosts.connection.peer import Peer
from gadgets.mrd import flags, wire
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition, Image

NOT_IMAGE_DATA = sum(flags.NOT_IMAGE_DATA.values())
TIMEOUT = 600.0
Counters = tuple[int, ...]


@contextlib.contextmanager
def warm_server(*options: str) -> Iterator[tuple[Address, int]]:
    """The address and process id of `csmri serve OPTIONS`, once it has warmed up."""
    program = "from gadgets.cli.main import main; main()"
    command = [sys.executable, "-c", program, "serve", "--port", "0", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        assert server.stderr is not None
        try:
            line = ""
            for line in server.stderr:
                if found := re.search(r"listening on (.+):(\d+)", line):
                    break
            else:
                raise RuntimeError(f"the server did not start: {line}")
            threading.Thread(target=deque, args=(server.stderr, 0), daemon=True).start()
            yield (found[1], int(found[2])), server.pid
        finally:
            server.terminate()
            server.wait()


def _receive(peer: Peer, patience: float, arrived: dict[Counters, float]) -> bool:
    """Note one reply's arrival; false at the server's close."""
    reply = peer.receive(patience)
    if isinstance(reply, Image):
        counters = tuple(int(reply.header[name]) for name in IMAGE_COUNTERS)
        arrived.setdefault(counters, time.perf_counter())
    elif reason := reported_error(reply):
        raise RuntimeError(f"the server reports: {reason}")
    return not isinstance(reply, wire.Close)


def latencies(
    address: Address, scan_file: str | Path, config: str = "default", patience: float = 10.0
) -> list[float]:
    """The delay of each image in seconds.

    An image that the server cannot know to be complete costs the whole `patience`, which its
    delay then includes.
    """
    with open_scan(str(scan_file)) as scan:
        header, lines = scan.header, [m for m in scan.messages if isinstance(m, Acquisition)]
    last_lines = {
        tuple(int(line.header["idx"][name]) for name in IMAGE_COUNTERS): number
        for number, line in enumerate(lines)
        if not int(line.header["flags"]) & NOT_IMAGE_DATA
    }
    ends = {number: counters for counters, number in last_lines.items()}
    sent: dict[Counters, float] = {}
    arrived: dict[Counters, float] = {}
    with contextlib.closing(connect(address, TIMEOUT)) as peer:
        peer.send(wire.ConfigName(config))
        peer.send(wire.HeaderText(header.raw))
        for number, line in enumerate(lines):
            if (counters := ends.get(number)) is None:
                peer.send(line)
                continue
            peer.flush()
            sent[counters] = time.perf_counter()
            peer.send(line)
            with contextlib.suppress(SilenceError):
                while counters not in arrived and _receive(peer, patience, arrived):
                    pass
        peer.send(wire.Close())
        while _receive(peer, TIMEOUT, arrived):
            pass
    return [arrived[counters] - sent[counters] for counters in sent if counters in arrived]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path)
    parser.add_argument("--config", default="default")
    parser.add_argument("--device", default="auto")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    options = ["--config", arguments.config, "--set", f"device={arguments.device}"]
    print("| Scan since the start | Images | Median (ms) | Longest (ms) |\n|---|---|---|---|")
    with warm_server(*options) as (address, _):
        for repeat in range(1, arguments.repeats + 1):
            delays = [1000 * delay for delay in latencies(address, arguments.scan)]
            median, longest = statistics.median(delays), max(delays)
            print(f"| {repeat} | {len(delays)} | {median:.0f} | {longest:.0f} |")


if __name__ == "__main__":
    main()
