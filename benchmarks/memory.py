"""Peak memory and time of `csmri recon`, the whole process, on long and on large scans."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

CSMRI = [sys.executable, "-m", "gadgets"]
# A child's peak starts from its parent's size, so a small process starts the one that we measure.
METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, time.perf_counter() - began)
"""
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


def run_measured(arguments: list[object], checkout: Path | None = None) -> tuple[float, float]:
    """Peak MB and seconds of `csmri ARGUMENTS`, as the code in `checkout` runs it if given."""
    command = [sys.executable, "-c", METER, *CSMRI, *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True, cwd=checkout)
    if finished.returncode:
        sys.exit(f"csmri failed: {finished.stderr}")
    peak, seconds = map(float, finished.stdout.split())
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6, seconds


def measure(options: str, config: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        scan, images = Path(folder, "scan.h5"), Path(folder, "images.h5")
        quiet = subprocess.DEVNULL
        subprocess.run([*CSMRI, "simulate", scan, *options.split()], check=True, stdout=quiet)
        return run_measured(["recon", scan, "-o", images, "-c", config])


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
