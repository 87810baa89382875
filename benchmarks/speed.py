"""Our time against BART's and SigPy's, in turn on the same data. Run it on an idle machine."""

import argparse
import pstats
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from cProfile import Profile
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np
import torch
from torch import Tensor
from torch.utils.flop_counter import FlopCounterMode

import gadgets
from benchmarks.common import DataFolder, print_table, root_sum_of_squares
from benchmarks.latency import latencies, warm_server
from benchmarks.memory import run_measured
from benchmarks.peers import Bart, require_bart, sigpy_reconstruction
from gadgets.allocator import reuse_freed_memory
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.hdf5 import read_images, write_scan
from gadgets.mri.espirit import EspiritSettings, espirit
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.metrics import object_psnr
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.problem import Problem
from gadgets.solver.reconstruction import solve
from gadgets.solver.settings import Settings
from gadgets.solver.weights import load_weights, read_network

SLICES = 24
# The function of each module, by file and name, as the profiler lists it.
MODULES = {
    "network": ("network.py", "__call__"),
    "fidelity": ("fidelity.py", "fidelity"),
    "prior": ("prior.py", "prior"),
    "check": ("check.py", "descends"),
}
Rows = Iterator[list[object]]


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median time of `work`."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        if torch.cuda.is_available():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - began)
    return median(times)


def against_peers(kspace: Tensor, reference: Tensor, device: str) -> Rows:
    def score(image: np.ndarray) -> float:
        return object_psnr(torch.from_numpy(image.squeeze().astype(np.float32)), reference)

    bart = Bart(kspace.numpy())
    bart_slice = seconds(lambda: [(bart.calibrate(), bart.reconstruct()) for _ in range(SLICES)], 1)
    bart_slice /= SLICES
    yield ["BART", bart_slice, 1.0, score(bart.reconstruct()), ""]
    with tempfile.TemporaryDirectory() as folder:
        scan, images = Path(folder, "scan.h5"), Path(folder, "images.h5")
        write_scan(scan, *scan_from_kspace(kspace.expand(SLICES, -1, -1, -1).numpy()))
        command = ["recon", scan, "-o", images, "--force", "--set", f"device={device}"]
        memory, whole = sorted((run_measured(command) for _ in range(3)), key=lambda run: run[1])[1]
        quality = score(next(iter(read_images(images))).data)
        row = [whole / SLICES, whole / SLICES / bart_slice, quality, f"{memory:.0f}"]
        yield [f"`csmri recon`, whole process, {SLICES} slices", *row]
        with warm_server("--set", f"device={device}") as (address, _):
            delay = median(latencies(address, scan))
        yield ["warm server, last line in to image out", delay, delay / bart_slice, "", ""]
    quality = score(sigpy_reconstruction(kspace.numpy()))  # this first run also compiles it
    sigpy_slice = seconds(partial(sigpy_reconstruction, kspace.numpy()), 1)
    yield ["SigPy", sigpy_slice, sigpy_slice / bart_slice, quality, ""]


def calibration(full: Tensor, device: str) -> Rows:
    many = coil_sensitivities(32, full.shape[1:]) * root_sum_of_squares(full)
    noise = torch.randn(many.shape, dtype=many.dtype, generator=torch.Generator().manual_seed(0))
    for kspace in (full, to_kspace(many) + 0.005 * many.abs().max() * noise):
        bart, images = Bart(kspace.numpy()), to_image(kspace)
        block = resize_centred(kspace, (24, 24)).to(device)
        ours = partial(espirit, block, kspace.shape[1:], EspiritSettings())
        times = [seconds(bart.calibrate, 3), seconds(ours)]
        inside = root_sum_of_squares(kspace) > 0.1 * root_sum_of_squares(kspace).max()
        left = [
            float((images - maps * (maps.conj() * images).sum(0))[:, inside].norm() / images.norm())
            for maps in (torch.from_numpy(bart.calibrate())[0], ours()[0].cpu())
        ]
        shown = (*times, times[1] / times[0])
        yield [len(kspace), *(f"{x:.3f}" for x in shown), *(f"{100 * x:.2f} %" for x in left)]


def by_gadget(kspace: np.ndarray, device: str) -> list[list[object]]:
    reuse_freed_memory()
    header, lines = scan_from_kspace(kspace[None])
    pipeline, lines, events = gadgets.Pipeline("default", {"device": device}), list(lines), {}
    for _ in range(3):  # the last run is warm
        list(pipeline.run(header, lines, events.__setitem__))
    return [[name, f"{1000 * busy:.0f}"] for name, busy in events["scan_ended"]["busy"].items()]


@torch.inference_mode()
def by_module(samples: np.ndarray, device: str) -> list[list[object]]:
    """Host time under the profiler; on a GPU that is the time to queue the work."""
    reuse_freed_memory()
    kspace, settings = torch.from_numpy(samples).to(device), Settings()
    maps = espirit(resize_centred(kspace, (24, 24)), kspace.shape[1:], EspiritSettings())
    scale = root_sum_of_squares(kspace).quantile(0.99)[None]
    mask = (kspace != 0).any(0).cpu()
    problem = Problem(
        CartesianSampling(mask).measurement(kspace[None], maps[None]), 0.02 * scale, settings, scale
    )
    network = load_weights("default", kspace.device).network
    solve(problem, settings, network)  # to warm up
    with Profile() as profile:
        solve(problem, settings, network)
    spent = {
        (Path(file).name, name): entry[3]
        for (file, _, name), entry in pstats.Stats(profile).stats.items()
    }
    return [[f"solver: {name}", f"{1000 * spent[key]:.0f}"] for name, key in MODULES.items()]


def estimate_cost(kspace: Tensor, device: str) -> Rows:
    """In turn and several times over, so that a slow spell of the machine hits all alike."""
    choices = {
        "no estimate": {"error_estimate": False},
        "`default`": {},
        "with `error_map`": {"error_map": True},
    }
    times: dict[str, list[float]] = {label: [] for label in choices}
    for _ in range(7):
        for label, options in choices.items():
            times[label].append(
                seconds(partial(gadgets.reconstruct, kspace, device=device, **options), 1)
            )
    for label, each in times.items():
        yield [label, median(each), median(each) / median(times["no estimate"])]


def break_down(kspace: Tensor, device: str) -> Rows:
    """Each in a fresh process: an idle OpenMP team in another thread doubles a slice's time."""
    for measure in (by_gadget, by_module):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            yield from process.submit(measure, kspace.numpy(), device).result()


def network_rate(shape: torch.Size, device: str) -> Rows:
    network = load_weights("default", torch.device(device)).network
    image = torch.randn(1, *shape, dtype=torch.complex64, device=device)
    level = torch.full((1,), 0.05, device=device)
    network_pass = partial(network, image, level, level, network(image, level, level)[1])
    with FlopCounterMode(display=False) as counter:  # It cannot see into the compiled kernels.
        read_network("default").network.to(device)(*network_pass.args)
    matrix = torch.randn(2048, 2048, device=device)
    peak = 2 * 2048**3 / seconds(lambda: matrix @ matrix, 9) / 1e9
    rate = counter.get_total_flops() / seconds(network_pass, 41) / 1e9
    yield [counter.get_total_flops() / 1e9, f"{rate:.0f}", f"{peak:.0f}", rate / peak]


@torch.inference_mode()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=DataFolder, help="the folder that docs/benchmarks.md describes"
    )
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    arguments = parser.parse_args()
    require_bart()
    reuse_freed_memory()  # as the command does
    full, device = arguments.data.brain(), arguments.device
    kspace = full * arguments.data.brain("lines_r4")
    print_table(
        "One 180×230 slice, 8 coils, R = 4",
        ["", "Seconds a slice", "× BART", "PSNR, dB", "Peak MB"],
        against_peers(kspace, root_sum_of_squares(full), device),
    )
    print_table(
        "ESPIRiT, and the share of the signal that its maps leave unexplained",
        ["Coils", "BART, s", "Ours, s", "× BART", "BART leaves", "We leave"],
        calibration(full, device),
    )
    print_table(
        "The error estimate's cost", ["", "Seconds", "Ratio"], estimate_cost(kspace, device)
    )
    print_table("Where a lone slice's time goes", ["Part", "ms"], break_down(kspace, device))
    print_table(
        "The network's pass",
        ["GFLOP if direct", "GFLOP/s", "Matrix product, GFLOP/s", "Ratio"],
        network_rate(full.shape[1:], device),
    )


if __name__ == "__main__":
    main()
