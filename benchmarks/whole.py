"""Whole runs of `csmri recon`, in turn with an older checkout and with BART, on an idle machine."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.common import DataFolder, chain, print_table
from benchmarks.memory import CASES, CSMRI, run_measured
from benchmarks.peers import Bart, require_bart
from gadgets.files.reading.scans import open_scan
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.hdf5 import write_scan
from gadgets.stages.recon.planes import kspace_planes

REAL_SLICES = 24
# The fewest virtual coils that we ever keep.
BART_COILS = 8


def write_case(case: str, data: DataFolder, path: Path) -> str:
    """Returns the scan's description."""
    if case == "real":
        kspace = (data.brain() * data.brain("lines_r4")).expand(REAL_SLICES, -1, -1, -1)
        write_scan(path, *scan_from_kspace(kspace.numpy()))
        return f"{REAL_SLICES} real slices of 180×230, 8 coils"
    ((label, options),) = CASES[case].items()
    subprocess.run([*CSMRI, "simulate", path, *options.split()], check=True, capture_output=True)
    return label


def bart_seconds(path: Path) -> float:
    """Only BART's own commands count: it gets whitened planes without readout oversampling."""
    with open_scan(str(path)) as scan:
        buffers = list(chain("NoiseWhitening", "AcquisitionBuffer").run(scan.header, scan.messages))
    total = 0.0
    for plane in (plane for buffer in buffers for plane in kspace_planes(buffer.data)):
        bart = Bart(plane.numpy())
        source = "compressed" if len(plane) > BART_COILS else "kspace"
        began = time.perf_counter()
        if source == "compressed":
            bart.run(f"cc -p{BART_COILS} -S kspace compressed")
        bart.run(f"ecalib -m1 {source} maps")
        bart.run(f"pics -S -l1 -r 0.005 -i 30 {source} maps image")
        total += time.perf_counter() - began
    return total


def rows(case: str, arguments: argparse.Namespace) -> Iterator[list[object]]:
    checkouts = {"This checkout": None}
    checkouts |= {folder.name: folder for folder in arguments.against}
    with tempfile.TemporaryDirectory() as folder:
        scan = Path(folder, "scan.h5")
        label = write_case(case, arguments.data, scan)
        command = ["recon", scan, "-o", Path(folder, "images.h5"), "--force"]
        # In turn, so that a slow spell of the machine hits all alike.
        rounds = [
            [run_measured(command, checkout) for checkout in checkouts.values()]
            for _ in range(arguments.runs)
        ]
        ours = median(runs[0][1] for runs in rounds)
        for name, runs in zip(checkouts, zip(*rounds, strict=True), strict=True):
            peaks, times = zip(*runs, strict=True)
            yield [label, name, f"{median(times):.1f}", ours / median(times), max(peaks) / 1000]
        theirs = bart_seconds(scan)
        yield [label, "BART", f"{theirs:.1f}", ours / theirs, ""]


def main() -> None:
    cases = ("real", "slices", "volume")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=DataFolder, help="as docs/benchmarks.md describes it")
    parser.add_argument("--case", choices=cases, action="append", help="by default, all")
    parser.add_argument("--against", type=Path, action="append", default=[], metavar="CHECKOUT")
    parser.add_argument("--runs", type=int, default=3, help="the time is their median")
    arguments = parser.parse_args()
    require_bart()
    print_table(
        "Whole scans",
        ["Scan", "Program", "Seconds", "Ours over it", "Peak, GB"],
        (row for case in arguments.case or cases for row in rows(case, arguments)),
    )


if __name__ == "__main__":
    main()
