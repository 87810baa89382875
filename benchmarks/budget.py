"""What `csmri serve --memory` estimates for a scan, beside what the server then takes.

Each scan gets a fresh server. Its peak, less its size after warming up, is read from /proc.
"""

import argparse
import re
import tempfile
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.latency import warm_server
from gadgets import Pipeline
from gadgets.hosts.client.client import exchange
from gadgets.hosts.server.memory.budget import Budget, Claim
from gadgets.hosts.server.memory.demand import Demand
from gadgets.mrd import wire
from gadgets.mrd.parameters import parameters_text
from gadgets.tools.simulate import Scan, Settings, simulate

SCANS = {
    "256×256, 8 coils": ("plain", Settings(size=(256, 256))),
    "768×768, 2 coils": ("plain", Settings(size=(768, 768), coils=2)),
    "384×384, 32 coils, folded": ("plain", Settings(size=(384, 384), coils=32, fold=0.2)),
    "12 slices of 192×192, 32 coils": ("interleaved_slices", Settings(coils=32, slices=12)),
    "96×96×48, 16 coils": ("plain", Settings(size=(96, 96), coils=16, partitions=48)),
    "radial 160×160, 16 coils": ("radial", Settings(size=(160, 160), coils=16)),
}
#: Memory does not grow with the iterations.
QUICK = {"iterations": 2}


def estimate(scan: Scan) -> int:
    """In bytes, with all of its lines held at once."""
    demand = Demand(Claim(Budget(1 << 60), 0), scan.header, Pipeline())
    for _ in demand.admitted(scan.acquisitions()):
        pass
    return demand.needed


def measure(scan: Scan) -> int:
    def status(name: str) -> int:
        found = re.search(rf"{name}:\s+(\d+)", Path(f"/proc/{process}/status").read_text())
        return int(found[1]) << 10 if found else 0

    opening = wire.ConfigName("default"), wire.HeaderText(scan.header.raw), parameters_text(QUICK)
    with (
        tempfile.TemporaryDirectory() as folder,
        warm_server("--noise-folder", folder) as (address, process),
    ):
        before = status("VmRSS")
        list(exchange(address, [*opening, *scan.acquisitions()]))
        return status("VmHWM") - before


def row(name: str) -> list[object]:
    scan = simulate(*SCANS[name])
    estimated, measured = estimate(scan), measure(scan)
    return [name, estimated >> 20, measured >> 20, estimated / measured]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a part of the scans' names")
    only = parser.parse_args().only
    columns = "Scan", "Estimated, MiB", "Measured, MiB", "Ratio"
    print_table("The memory budget", columns, (row(name) for name in SCANS if only in name))


if __name__ == "__main__":
    main()
