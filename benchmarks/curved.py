"""Radial and spiral scans beside BART: python -m benchmarks.curved DATA quality|speed|memory."""

import math
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from subprocess import run

import numpy as np
import torch
from torch import Tensor

import gadgets
from benchmarks.common import DataFolder, print_table, root_sum_of_squares
from benchmarks.peers import require_bart
from gadgets.api.arrays import Reconstruction
from gadgets.mri.curved.transform import Nufft
from gadgets.mri.fourier import frequencies, resize_centred, to_image, to_kspace
from gadgets.mri.metrics import object_error, object_psnr
from gadgets.tools.simulate import Settings, simulate
from gadgets.tools.simulate.curved import spokes

GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Case:
    """`samples` `[coil, readout, sample]`, and their `trajectory` in cycles a field of view."""

    name: str
    samples: Tensor
    trajectory: Tensor
    reference: Tensor

    def ours(self) -> Reconstruction:
        return gadgets.reconstruct(self.samples, trajectory=self.trajectory)

    def bart(self, weight: float = 0.002) -> Tensor:
        """ESPIRiT maps for spokes and those of nlinv for the spiral, then 100 ℓ1 iterations.

        Both calibrate on the centre of k-space alone, which spares BART most of their time.
        """
        side = len(self.reference)
        maps = [
            "nufft -i -d 48:48:1 -t centre_path centre small",
            "fft -u 3 small block",
            f"resize -c 0 {side} 1 {side} block padded",
            "ecalib -m1 padded maps",
        ]
        if "spiral" in self.name:
            maps = [  # nlinv's maps span twice the field of view
                "nlinv -t centre_path centre rough small",
                "fft -u 3 small block",
                f"resize -c 0 {2 * side} 1 {2 * side} block padded",
                "fft -u -i 3 padded wide",
                f"resize -c 0 {side} 1 {side} wide cropped",
                "normalize 8 cropped maps",
            ]
        path = torch.nn.functional.pad(self.trajectory, (0, 1))
        near = self.trajectory.norm(dim=-1).amax(0) < (48 if "spiral" in self.name else 23)
        arrays = {"samples": self.samples[..., None], "path": path}
        arrays |= {"centre": self.samples[:, :, near, None], "centre_path": path[:, near]}
        with tempfile.TemporaryDirectory() as folder:
            for name, array in arrays.items():
                sides = " ".join(map(str, array.shape[::-1]))
                Path(folder, f"{name}.hdr").write_text(f"# Dimensions\n{sides}\n")
                array.numpy().astype(np.complex64).tofile(Path(folder, f"{name}.cfl"))
            for command in (*maps, f"pics -S -e -l1 -r {weight} -i 100 -t path samples maps image"):
                run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
            image = np.fromfile(Path(folder, "image.cfl"), np.complex64)
        return torch.from_numpy(image).view(side, side).abs()


def radial(data: DataFolder, name: str, side: int, count: int) -> Case:
    """Golden-angle spokes through real Cartesian k-space, cut to its inscribed circle."""
    images = to_image(data.array(f"kspace/{name}.npz", "kspace").to(torch.complex64))
    along = frequencies(side, images.device)
    kspace = to_kspace(resize_centred(images, (side, side)))
    kspace *= along[:, None] ** 2 + along**2 <= 0.25
    points = torch.from_numpy(spokes(np.arange(count) * GOLDEN_ANGLE, 2 * side))
    samples = Nufft(points.view(-1, 2), (side, side)).forward(to_image(kspace))
    samples = samples.unflatten(1, points.shape[:2])
    return Case(f"{name}, {count} spokes", samples, points * side, root_sum_of_squares(kspace))


def spiral(data: DataFolder, step: int) -> Case:
    file = "curved/spiral_phantom_60.npz"
    samples, path, reference = (data.array(file, n) for n in ("samples", "trajectory", "reference"))
    return Case(f"spiral, {60 // step} interleaves", samples[:, ::step], path[::step], reference)


def quality(data: DataFolder) -> None:
    slices = (("brain_8ch", 240), ("t2_4ch", 256))
    cases = [radial(data, *each, count) for each in slices for count in (55, 34)]

    def rows() -> Iterator[list[object]]:
        for case in (*cases, spiral(data, 3), spiral(data, 4)):
            result = case.ours()
            error = object_error(result.image.abs(), case.reference)
            score = object_psnr(result.image.abs(), case.reference)
            estimate = float(result.meta.get("CSMRI_ErrorEstimate", ["nan"])[0])
            yield [case.name, score, f"{error:.1%}", f"{estimate:.1%}"]

    print_table("Radial and spiral", ["Scan", "PSNR in dB", "True error", "Estimate"], rows())
    file = "curved/radial_phantom_69.npz"
    nominal, corrected = (
        gadgets.reconstruct(data.array(file, "samples"), trajectory=data.array(file, name)).image
        for name in ("trajectory", "corrected_trajectory")
    )
    alike = object_psnr(nominal.abs(), corrected.abs())
    print(f"\nThe nominal and the corrected trajectory give images {alike:.1f} dB alike.")


def speed(data: DataFolder) -> None:
    """Both from samples to image, with maps; ours with its error estimate, and warm.

    BART runs one setting here, not its best for each case.
    """
    require_bart()
    cases = [radial(data, "brain_8ch", 240, 55), radial(data, "t2_4ch", 256, 34), spiral(data, 4)]
    radial(data, "t2_4ch", 64, 21).ours()

    def rows() -> Iterator[list[object]]:
        for case in cases:
            times, scores = [], []
            for method in (case.bart, lambda case=case: case.ours().image.abs()):
                began = time.perf_counter()
                scores.append(object_psnr(method(), case.reference))
                times.append(time.perf_counter() - began)
            yield [case.name, *times, times[1] / times[0], *scores]

    columns = ["Scan", "BART, s", "Ours, s", "Ratio", "BART, dB", "Ours, dB"]
    print_table(f"Radial and spiral on {torch.get_num_threads()} threads", columns, rows())


def memory(data: DataFolder) -> None:
    """The peak of `csmri recon`, in a process of its own."""
    settings = Settings(size=(256, 256), coils=32, mask="cartesian", acceleration=1.006)
    with tempfile.TemporaryDirectory() as folder:
        simulate("radial_overhang", settings).write(Path(folder, "scan.h5"))
        command = [sys.executable, "-m", "gadgets", "recon", "scan.h5", "-o", "images.h5"]
        run(command, cwd=folder, check=True, capture_output=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
    print(f"32 coils × 400 spokes × 512 samples: {peak / 1e9:.2f} GB at the peak")


if __name__ == "__main__":
    {"quality": quality, "speed": speed, "memory": memory}[sys.argv[2]](DataFolder(sys.argv[1]))
