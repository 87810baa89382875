"""BART and SigPy on the same arrays as we get: k-space `[coil, y, x]`, zero where unmeasured."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np


def require_bart() -> None:
    if shutil.which("bart") is None:
        sys.exit("this benchmark runs BART beside us; install it (Debian: apt install bart)")


def write_cfl(stem: Path, kspace: np.ndarray) -> None:
    coils, rows, columns = kspace.shape
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{columns} {rows} 1 {coils}\n")
    np.ascontiguousarray(kspace, dtype=np.complex64).tofile(stem.with_suffix(".cfl"))


def read_cfl(stem: Path) -> np.ndarray:
    """`[set, coil, y, x]`."""
    columns, rows, _, coils = map(int, stem.with_suffix(".hdr").read_text().split()[2:6])
    return np.fromfile(stem.with_suffix(".cfl"), np.complex64).reshape(-1, coils, rows, columns)


class Bart:
    """One slice in a scratch folder of its own."""

    def __init__(self, kspace: np.ndarray) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self._scratch.name)
        write_cfl(self.folder / "kspace", kspace)
        write_cfl(self.folder / "maps", np.ones_like(kspace))

    def run(self, command: str) -> None:
        subprocess.run(["bart", *command.split()], cwd=self.folder, check=True, capture_output=True)

    def calibrate(self, sets: int = 1) -> np.ndarray:
        self.run(f"ecalib -m{sets} kspace maps")
        return read_cfl(self.folder / "maps")

    def reconstruct(self, options: str = "-S -l1 -r 0.005 -i 30") -> np.ndarray:
        """The magnitude `[y, x]`, over both sets if there are two."""
        self.run(f"pics {options} kspace maps image")
        return np.linalg.norm(read_cfl(self.folder / "image")[:, 0], axis=0)

    def sweep(
        self, weights: tuple[float, ...], iterations: tuple[int, ...] = (100,), options: str = ""
    ) -> Iterator[np.ndarray]:
        """Images from which the caller picks the best, as if it knew the truth."""
        for weight in weights:
            for count in iterations:
                yield self.reconstruct(f"{options} -S -l1 -r {weight} -i {count}")


def sigpy_reconstruction(kspace: np.ndarray) -> np.ndarray:
    """ESPIRiT and 30 ℓ1-wavelet iterations; the weight suits an image that peaks at 1."""
    import sigpy
    from sigpy.mri import app

    scale = np.linalg.norm(sigpy.ifft(kspace, axes=(-2, -1)), axis=0).max()
    maps = app.EspiritCalib(kspace, show_pbar=False).run()
    solver = app.L1WaveletRecon(kspace / scale, maps, 0.002, max_iter=30, show_pbar=False)
    return np.abs(solver.run()) * scale
