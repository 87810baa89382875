"""Many scans from several clients at once: no image is lost or changed, and memory stays flat.

Every tenth scan is preceded by one that breaks off. Each scan has its own measurement id, so the
noise store fills and turns over. The server's resources are read from /proc between rounds.
"""

import argparse
import contextlib
import re
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.latency import warm_server
from gadgets.hosts.client.client import Address, connect, exchange
from gadgets.mrd import wire
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Image
from gadgets.tools.simulate import Scan, Settings, simulate

ROUNDS = 5


def messages(scan: Scan, lines: list[wire.Message], number: int) -> Iterator[wire.Message]:
    header = with_xml(replace(scan.header, measurement={"measurementID": f"soak-{number}"}))
    yield from (wire.ConfigName("default"), wire.HeaderText(header.raw), *lines)


def images(address: Address, sent: Iterator[wire.Message]) -> list[np.ndarray]:
    return [
        reply.data.astype(float) for reply in exchange(address, sent) if isinstance(reply, Image)
    ]


def resources(process: int) -> tuple[float, int, int]:
    """Resident MiB, threads and open files."""
    status = dict(re.findall(r"(\w+):\s+(\d+)", Path(f"/proc/{process}/status").read_text()))
    files = len(list(Path(f"/proc/{process}/fd").iterdir()))
    return int(status["VmRSS"]) / 1024, int(status["Threads"]), files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=200)
    parser.add_argument("--clients", type=int, default=4)
    parser.add_argument("--size", type=int, default=96)
    arguments = parser.parse_args()
    scan = simulate("plain", Settings(size=(arguments.size,) * 2, slices=2, calibration=16))
    lines: list[wire.Message] = list(scan.acquisitions())

    def one_scan(number: int) -> tuple[int, float]:
        """How many images came, and their largest difference from the first scan's."""
        if number % 10 == 0:
            with contextlib.closing(connect(address, 60)) as broken:
                for message in messages(scan, lines[: len(lines) * 3 // 4], number):
                    broken.send(message)
                broken.flush()
        got = images(address, messages(scan, lines, number))
        return len(got), max(
            (np.abs(a - b).max() / b.max() for a, b in zip(got, first, strict=False)), default=0
        )

    print("| Scans | Images | Lost | Largest difference | Memory (MiB) | Threads | Open files |")
    print("|---|---|---|---|---|---|---|")
    places = ["--max-clients", str(2 * arguments.clients)]
    with warm_server(*places) as (address, process), ThreadPoolExecutor(arguments.clients) as pool:
        first = images(address, messages(scan, lines, -1))
        results: list[tuple[int, float]] = []
        for numbers in np.array_split(np.arange(arguments.scans), min(ROUNDS, arguments.scans)):
            results += pool.map(one_scan, numbers.tolist())
            time.sleep(1)  # Let the last connections end.
            received, difference = sum(r[0] for r in results), max(r[1] for r in results)
            lost = len(results) * len(scan.truth) - received
            memory, threads, files = resources(process)
            cells = len(results), received, lost, f"{difference:.0e}", round(memory), threads, files
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    if lost or difference > 1e-3:
        sys.exit("images were lost or changed")


if __name__ == "__main__":
    main()
