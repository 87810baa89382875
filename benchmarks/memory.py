"""Peak memory and time of `csmri recon`, the whole process, on long and on large scans."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CSMRI = [sys.executable, "-m", "gadgets"]
SERIES = "--form no_flags --size 64 --repetitions"
# The options of `csmri simulate` for each row, by case.
CASES = {
    "repetitions": {
        f"{count} repetitions of 2 slices, 64×64, 8 coils": f"{SERIES} {count}"
        for count in (20, 100, 200)
    },
    "slices": {"32 slices of 320×320, 32 coils": "--size 320 --coils 32 --slices 32"},
    "volume": {"192×192×96, 16 coils": "--size 192 --partitions 96 --coils 16"},
}


def measure(options: str, config: str) -> tuple[float, float]:
    """Peak MB and seconds. This process stays small, since a child's peak starts from its size."""
    with tempfile.TemporaryDirectory() as folder:
        scan, images = Path(folder, "scan.h5"), Path(folder, "images.h5")
        quiet = subprocess.DEVNULL
        subprocess.run([*CSMRI, "simulate", scan, *options.split()], check=True, stdout=quiet)
        with Path(folder, "log").open("w+") as log:
            began = time.perf_counter()
            command = [*CSMRI, "recon", scan, "-o", images, "-c", config]
            child = subprocess.Popen(command, stdout=log, stderr=log)
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - began
            child.returncode = os.waitstatus_to_exitcode(status)
            if child.returncode:
                log.seek(0)
                sys.exit(f"csmri recon failed: {log.read()}")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, action="append", help="by default, all")
    parser.add_argument("--config", default="default")
    arguments = parser.parse_args()
    print("| Scan | Peak memory, MB | Time, s |\n|---|---|---|")
    notes = ""
    for case in arguments.case or CASES:
        results = []
        for label, options in CASES[case].items():
            results.append(measure(options, arguments.config))
            print(f"| {label} | {results[-1][0]:,.0f} | {results[-1][1]:.1f} |", flush=True)
        if case == "repetitions":
            (low, first), (_, second), (high, third) = results
            notes = (
                f"\n200 repetitions peak at {high / low:.2f}× of 20. A repetition takes "
                f"{(second - first) / 80:.3f} s from 20 to 100, and {(third - second) / 100:.3f} s "
                "from 100 to 200."
            )
    print(notes)


if __name__ == "__main__":
    main()
