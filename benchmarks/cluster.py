"""What a cluster costs a buffer, and the buffer size from which it pays.

The overhead is the round trip, through a local cluster, of a gadget that computes nothing.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from benchmarks.common import chain
from gadgets import Gadget, KSpaceBuffer, Pipeline, ReconstructedImage
from gadgets.hosts.cluster.cluster import connect
from gadgets.mrd.messages import ACQUISITION_HEADER
from gadgets.mri.fourier import to_kspace
from gadgets.mri.masks import regular_mask
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.stream.pipeline import Runner
from gadgets.stream.registry import ENTRY_POINT_GROUP

CASES = [(64, 4), (128, 8), (256, 8), (256, 16), (320, 32)]


class StandInGadget(Gadget):
    """Answers a buffer with an image of the right size."""

    handles = (KSpaceBuffer,)
    stateless = True

    def process(self, buffer: KSpaceBuffer) -> Iterator[ReconstructedImage]:
        yield ReconstructedImage(buffer.data[0], buffer.line, buffer.field_of_view)


def install_stand_in(folder: Path) -> None:
    """Declare it as a plugin; local workers inherit this process's path."""
    package = folder / "stand_in-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: stand-in\nVersion: 1\n")
    entry = "StandInGadget = benchmarks.cluster:StandInGadget"
    (package / "entry_points.txt").write_text(f"[{ENTRY_POINT_GROUP}]\n{entry}\n")
    sys.path.append(str(folder))


def disc_buffer(size: int, coils: int) -> KSpaceBuffer:
    torch.manual_seed(0)
    axis = torch.linspace(-1, 1, size)
    disc = (axis[:, None] ** 2 + axis**2 < 0.6).float()
    mask = regular_mask((size, size), 4, 24)[None]
    kspace = to_kspace(disc * coil_sensitivities(coils, (size, size)))[:, None]
    kspace = kspace + 0.01 * torch.randn_like(kspace)
    line = np.zeros((), ACQUISITION_HEADER)[()]
    return KSpaceBuffer(kspace * mask, mask, line, (5.0, 256.0, 256.0), noise_level=0.01)


def median_seconds(run: Runner, pipeline: Pipeline, buffer: KSpaceBuffer, repeats: int) -> float:
    list(run(pipeline, None, [buffer] * min(repeats, 8), None))  # warms every worker
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        list(run(pipeline, None, [buffer], None))
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--cases", type=int, default=len(CASES), choices=range(2, len(CASES) + 1))
    arguments = parser.parse_args()

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        install_stand_in(Path(folder))
        nothing, real = chain("StandIn"), chain("CoilCompression", "Espirit", "IterativeRecon")
        print("| Matrix | Coils | Buffer (MB) | Overhead (ms) | Local reconstruction (ms) |")
        print("|---|---|---|---|---|")
        with connect("local") as cluster:
            for size, coils in CASES[: arguments.cases]:
                buffer = disc_buffer(size, coils)
                overhead = median_seconds(cluster.run, nothing, buffer, arguments.repeats)
                local = median_seconds(Pipeline.run, real, buffer, min(3, arguments.repeats))
                rows.append((buffer.data.nbytes / 1e6, overhead, local))
                figures = f"{rows[-1][0]:.1f} | {1000 * overhead:.0f} | {1000 * local:.0f}"
                print(f"| {size}×{size} | {coils} | {figures} |", flush=True)

    megabytes, overheads, locals_ = np.array(rows).T
    # Weighted, so that the small buffers decide the fixed cost.
    path_cost, fixed = np.polyfit(megabytes, overheads, 1, w=1 / overheads)
    host_cost = min(locals_ / megabytes)  # the host at its best: the hardest case for a cluster
    print(
        f"\nh₀ = {1000 * fixed:.0f} ms, B = {1 / path_cost:.0f} MB/s, R = {1 / host_cost:.1f} MB/s"
    )
    for workers in (2, 4, 8):
        gain = (workers - 1) * host_cost - path_cost
        pays = f"pay from {fixed / gain:.2f} MB a buffer" if host_cost > path_cost else "never pay"
        print(f"{workers} workers as fast as the host {pays}")


if __name__ == "__main__":
    main()
