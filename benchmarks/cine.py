"""Cine scans: quality and time, whether motion stays true, seams between windows, and memory.

python -m benchmarks.cine DATA [quality] [others] [motion] [seams] [memory]
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import max_pool2d

from benchmarks.common import DataFolder, print_table
from gadgets import Pipeline, reconstruct_scan
from gadgets.files.writing.series import true_values
from gadgets.tools.simulate.cine import MovingScanner
from gadgets.tools.simulate.scan import plain_scan
from gadgets.tools.simulate.scanner import Counters
from gadgets.tools.simulate.settings import Protocol

HEART = np.s_[:, 48:128, 56:136]
#: A pixel (y, x) in the left ventricle's blood.
VENTRICLE = (88, 93)
METHODS: dict[str, tuple[str, dict[str, object]]] = {
    "default": ("default", {}),
    "wavelet": ("wavelet", {}),
    "frame by frame": ("default", {"temporal": "off"}),
}


def fitted(series: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, float]:
    """`series` on the scale of `truth`, and its PSNR, both over the object in the heart's box."""
    inside = truth[HEART] > 0.1 * truth[HEART].max()
    ours, true = series[HEART][inside].astype(float), truth[HEART][inside]
    factor = ours @ true / (ours @ ours)
    return factor * series, 10 * np.log10(true.max() ** 2 / np.mean((factor * ours - true) ** 2))


def pool_areas(series: np.ndarray, level: float) -> np.ndarray:
    """For each frame, the pixels above `level` that are connected to the ventricle's middle."""
    bright = torch.from_numpy(series > level).float()[None]
    region = torch.zeros_like(bright)
    region[..., VENTRICLE[0], VENTRICLE[1]] = 1
    for _ in range(40):
        down, across = (max_pool2d(region, size, 1, pad) for size, pad in _NEIGHBOURS)
        region = torch.maximum(down, across) * bright
    return region[0].sum((1, 2)).numpy()


_NEIGHBOURS = (((3, 1), (1, 0)), ((1, 3), (0, 1)))


def quality(data: DataFolder, truth: np.ndarray, methods: Sequence[str] = ("default",)) -> None:
    blood = truth[:, VENTRICLE[0], VENTRICLE[1]].mean()
    level = (blood + np.quantile(truth[HEART], 0.25)) / 2  # halfway to the muscle
    smallest = pool_areas(truth, level).min()

    def rows() -> Iterator[list[object]]:
        for method in methods:
            config, settings = METHODS[method]
            for name in ("lattice_r4", "random_r8"):
                began = time.perf_counter()
                result = reconstruct_scan(
                    data.root / f"cine/{name}.h5", config=config, settings=settings
                )
                seconds = time.perf_counter() - began
                series, psnr = fitted(np.stack([np.squeeze(image) for image in result]), truth)
                area = 100 * (pool_areas(series, level).min() / smallest - 1)
                yield [method, name, psnr, seconds, float(area)]

    print_table("Cine", ["method", "scan", "PSNR, dB", "seconds", "smallest pool, % off"], rows())


def others(data: DataFolder, truth: np.ndarray) -> None:
    quality(data, truth, ("wavelet", "frame by frame"))


def rescanned(series: np.ndarray, config: str, counter: str) -> np.ndarray:
    """`series` through 8 simulated coils, a moving lattice of R=4 and 1 % noise, and `config`."""

    class Filmed(MovingScanner):
        def _object(self, counters: Counters) -> np.ndarray:
            return np.asarray(series[counters[counter]][None], np.float32)

    phases, repetitions = (len(series), 1) if counter == "phase" else (1, len(series))
    size = series.shape[1], series.shape[2]
    protocol = Protocol(
        size=size, noise=0.01, acceleration=4, phases=phases, repetitions=repetitions
    )
    scan = plain_scan(protocol, lambda y, x: (y, x), Filmed)
    pipeline = Pipeline(config, {"error_estimate": False, "pixel_type": "float32"})
    images = pipeline.run(scan.header, scan.acquisitions())
    return np.stack([true_values(image)[0, 0] for image in images])  # type: ignore[arg-type]


def motion(data: DataFolder, truth: np.ndarray) -> None:
    """Spots of 3×3 pixels and 30 % of the peak, each in two frames, all over the heart's box."""
    spots = [
        np.s_[(3 * n) % 19 : (3 * n) % 19 + 2, y : y + 3, x : x + 3]
        for n, (y, x) in enumerate((y, x) for y in range(56, 125, 21) for x in range(62, 130, 21))
    ]
    planted = truth.copy()
    for spot in spots:
        planted[spot] += 0.3 * truth.max()

    def row(config: str) -> list[object]:
        change = rescanned(planted, config, "phase") - rescanned(truth, config, "phase")
        kept = [float(change[spot].mean() / (0.3 * truth.max())) for spot in spots]
        return [config, float(np.median(kept)), min(kept)]

    columns = ["config", "median", "least"]
    print_table("Contrast kept by brief spots", columns, [row("default")])


def seams(data: DataFolder, truth: np.ndarray) -> None:
    """Three beats in windows. A seam would show as a larger change of the error between frames."""
    beats = np.concatenate([truth[:, :, 64:128]] * 3)
    error = rescanned(beats, "dynamic", "repetition") - beats
    jumps = np.sqrt((np.diff(error, axis=0) ** 2).mean((1, 2)))
    # The same step of the heartbeat, in a beat where no window ends there.
    rows = [
        [last + 1, float(jumps[last] / jumps[other])]
        for last, other in ((19, 39), (35, 15), (51, 31))
    ]
    print_table("Seams", ["first frame of a window", "jump, over that within a window"], rows)


def memory(data: DataFolder, truth: np.ndarray) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scan, csmri = Path(folder, "scan.h5"), [sys.executable, "-m", "gadgets"]
        size = ["--size", "192x256", "--coils", "32", "--phases", "30", "-R", "4"]
        subprocess.run([*csmri, "simulate", scan, "--form", "cine", *size], check=True)
        subprocess.run([*csmri, "recon", scan, "-o", Path(folder, "images.h5")], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print_table("Memory", ["scan", "peak, GiB"], [["30 phases of 256×192, 32 coils", peak]])


def main() -> None:
    data = DataFolder(sys.argv[1])
    truth = data.array("cine/truth.npz", "series").numpy()
    parts = {part.__name__: part for part in (quality, others, motion, seams, memory)}
    for name in sys.argv[2:] or parts:
        parts[name](data, truth)


if __name__ == "__main__":
    main()
