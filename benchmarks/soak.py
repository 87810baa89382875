"""Ordinary clients beside ones that vanish, are greedy or ask for too much, and one restart.

No ordinary scan may lose an image or its noise, and the server's resources must stay flat. Each
ordinary scan names one noise scan, which is sent once, before the restart. The others bring noise
under ids of their own, so the noise folder fills and turns over. Resources are read from /proc.
"""

import argparse
import contextlib
import re
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.latency import warm_server
from gadgets.hosts.client.client import ServerError, connect, exchange
from gadgets.hosts.connection.errors import PeerError
from gadgets.hosts.connection.noise.lines import is_noise
from gadgets.mrd import wire
from gadgets.mrd.header import Space
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Image
from gadgets.mrd.parameters import parameters_text
from gadgets.tools.simulate import Settings, simulate

ROUNDS = 5
GREED = parameters_text({"iterations": 500, "views": 8, "tolerance": 0, "fidelity_steps": 100})


class Site:
    """A server that can be restarted while clients use it."""

    def __init__(self, *options: str) -> None:
        self._options, self._running = options, contextlib.ExitStack()
        self.up = threading.Event()
        self.restarts = -1
        self.restart()

    def restart(self) -> None:
        self.up.clear()
        self.restarts += 1
        self.close()
        self.address, self.process = self._running.enter_context(warm_server(*self._options))
        self.up.set()

    def close(self) -> None:
        self._running.close()

    def images(self, messages: list[wire.Message]) -> list[Image]:
        """A scan that the restart turns away is sent again. One that has begun must finish."""
        while True:
            self.up.wait()
            restarts, found = self.restarts, []
            try:
                found.extend(r for r in exchange(self.address, messages) if isinstance(r, Image))
                return found
            except PeerError as error:
                refused = not isinstance(error, ServerError) or "shutting down" in error.reason
                if found or not refused or (restarts == self.restarts and self.up.is_set()):
                    raise

    def resources(self) -> tuple[int, int, int]:
        """Resident MiB, threads and open files."""
        folder = Path(f"/proc/{self.process}")
        status = dict(re.findall(r"(\w+):\s+(\d+)", (folder / "status").read_text()))
        files = len(list((folder / "fd").iterdir()))
        return int(status["VmRSS"]) >> 10, int(status["Threads"]), files


class Clients:
    """Each method but `ordinary` misbehaves, and tells whether the server answered as it should."""

    def __init__(self, site: Site, size: int) -> None:
        self._site = site
        self._scan = simulate("plain", Settings(size=(size, size), slices=2, calibration=16))
        self._lines = list(self._scan.acquisitions())
        self._imaging = [line for line in self._lines if not is_noise(line)]
        self.expected = site.images([*self._opening("whole"), *self._lines])
        noise = [line for line in self._lines if is_noise(line)]
        site.images([*self._opening("noise", "default_measurement_dependencies"), *noise])

    def _opening(self, name: object, config: str = "default", **fields: Any) -> list[wire.Message]:
        header = replace(self._scan.header, measurement={"measurementID": str(name)}, **fields)
        return [wire.ConfigName(config), wire.HeaderText(with_xml(header).raw)]

    def _refused(self, messages: list[wire.Message], cure: str) -> bool:
        try:
            self._site.images(messages)
        except ServerError as error:
            return cure in error.reason
        return False

    def ordinary(self, number: int) -> tuple[int, float]:
        """How many images came, and how far they are from those of the scan with its own noise."""
        got = self._site.images([*self._opening(number, noise_dependency="noise"), *self._imaging])
        differences = (
            np.abs(one.data - other.data.astype(float)).max() / other.data.max()
            for one, other in zip(got, self.expected, strict=False)
        )
        return len(got), max(differences, default=0)

    def vanishing(self, number: int) -> bool:
        """Hangs up on a greedy scan: in turn before its last line, and after its close."""
        ending = self._lines[:-9] if number % 20 else [*self._lines, wire.Close()]
        self._site.up.wait()
        with (
            contextlib.suppress(PeerError),
            contextlib.closing(connect(self._site.address, 60)) as peer,
        ):
            for message in [*self._opening(-number), GREED, *ending]:
                peer.send(message)
            peer.flush()
        return True

    def greedy(self, number: int) -> bool:
        return self._refused([*self._opening(-number), GREED, *self._lines], "--scan-timeout")

    def oversized(self, number: int) -> bool:
        space = Space((1, 2048, 8192), (5.0, 240.0, 240.0))
        encoding = replace(self._scan.header.encodings[0], encoded=space, recon=space)
        opening = self._opening(-number, encodings=(encoding,))
        return self._refused([*opening, *self._lines], "--memory")


def soak(site: Site, arguments: argparse.Namespace) -> Iterable[str]:
    """Print a row for each round, and yield what went wrong."""
    clients = Clients(site, arguments.size)
    results: list[tuple[int, float]] = []
    answers: Counter[tuple[str, bool]] = Counter()

    def misbehave(client: Callable[[int], bool], number: int) -> None:
        answer = client.__name__, client(number)
        answers[answer] += 1

    def one_scan(number: int) -> tuple[int, float]:
        if number % 5 == 0:
            misbehave(clients.oversized if number % 10 else clients.vanishing, number)
        return clients.ordinary(number)

    rounds = np.array_split(np.arange(arguments.scans), min(ROUNDS, arguments.scans))
    with ThreadPoolExecutor(arguments.clients) as pool, ThreadPoolExecutor(1) as beside:
        for index, numbers in enumerate(rounds):
            greedy = beside.submit(misbehave, clients.greedy, arguments.scans + index)
            scans = [pool.submit(one_scan, number) for number in numbers.tolist()]
            if index == 1:
                scans[0].result()
                site.restart()
            results += [scan.result() for scan in scans]
            greedy.result()
            time.sleep(2)  # Let the last connections end.
            received, difference = sum(r[0] for r in results), max(r[1] for r in results)
            lost = len(results) * len(clients.expected) - received
            cells = len(results), answers.total(), site.restarts, received, lost
            print("|", " | ".join(map(str, (*cells, f"{difference:.0e}", *site.resources()))), "|")
    if lost or difference > 1e-3:
        yield "images were lost or changed"
    yield from (f"a {name} client was not refused" for name, right in answers if not right)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=200)
    parser.add_argument("--clients", type=int, default=4)
    parser.add_argument("--size", type=int, default=96)
    parser.add_argument("--scan-timeout", default="10", help="seconds; ends each greedy scan")
    arguments = parser.parse_args()
    columns = "Ordinary scans", "Other clients", "Restarts", "Images", "Lost", "Largest difference"
    columns += "Memory (MiB)", "Threads", "Open files"
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        options = ["--max-clients", str(3 * arguments.clients), "--noise-folder", folder]
        options += ["--memory", "2G", "--scan-timeout", arguments.scan_timeout]
        with contextlib.closing(Site(*options)) as site:
            faults = list(soak(site, arguments))
    if faults:
        sys.exit("; ".join(faults))


if __name__ == "__main__":
    main()
