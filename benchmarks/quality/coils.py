"""Multi-coil scans, real and simulated. BART gets its best setting for each case; we get one."""

from collections.abc import Iterator

import torch
from torch import Tensor

import gadgets
from benchmarks.common import BRAIN_MASKS, DataFolder, print_table, root_sum_of_squares, with_mean
from benchmarks.peers import Bart, sigpy_reconstruction
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.masks import regular_mask
from gadgets.mri.metrics import object_psnr
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase

UNCHECKED = {"variant": "fidelity_network_prior"}
# Validation image, size, coils, noise as a share of the peak, acceleration, rows folded in.
SIMULATED = [
    (0, 200, 8, 0.002, 2, 0),
    (1, 200, 8, 0.002, 4, 0),
    (2, 200, 12, 0.002, 8, 0),
    (3, 200, 8, 0.01, 2, 0),
    (0, 200, 8, 0.01, 4, 0),
    (1, 200, 12, 0.01, 6, 0),
    (5, 200, 12, 0.01, 8, 0),
    (2, 200, 8, 0.04, 2, 0),
    (6, 200, 8, 0.04, 4, 0),
    (0, 200, 12, 0.04, 8, 0),
    (1, 96, 16, 0.0001, 2, 0),
    (2, 96, 16, 0.0001, 4, 0),
    (0, 200, 8, 0.005, 2, 60),
    (1, 200, 8, 0.005, 3, 60),
    (2, 200, 8, 0.01, 1, 0),
]


def _ours(kspace: Tensor, **options: object) -> Tensor:
    return gadgets.reconstruct(kspace, error_estimate=False, **options).image.abs()


def _bart(kspace: Tensor, weights: tuple[float, ...], sets: int = 1) -> list[Tensor]:
    bart = Bart(kspace.numpy())
    bart.calibrate(sets)
    return [torch.from_numpy(image) for image in bart.sweep(weights, (30, 100))]


def real_coils(data: DataFolder) -> None:
    reference = root_sum_of_squares(data.brain())
    scans = [data.brain() * data.brain(name) for name in BRAIN_MASKS]
    methods = {
        "zero filling": lambda k: [root_sum_of_squares(k)],
        "SigPy": lambda k: [torch.from_numpy(sigpy_reconstruction(k.numpy()))],
        "BART, best of 8 settings a case": lambda k: _bart(k, (0.002, 0.005, 0.01, 0.02)),
        "`wavelet`": lambda k: [_ours(k, config="wavelet")],
        "`default` with IRCNN": lambda k: [_ours(k, weights="ircnn")],
        "`default`": lambda k: [_ours(k)],
        "`default`, no check": lambda k: [_ours(k, **UNCHECKED)],
        "`best`": lambda k: [_ours(k, config="best")],
        "`best`, no check": lambda k: [_ours(k, config="best", **UNCHECKED)],
    }
    rows = (
        with_mean(label, (max(object_psnr(x, reference) for x in method(k)) for k in scans))
        for label, method in methods.items()
    )
    print_table("Real coils, PSNR in dB", ["Method", *BRAIN_MASKS, "Mean"], rows)


def _simulate(picture: Tensor, size: int, coils: int, folded: int, seed: int) -> Tensor:
    """Noise-free k-space; `folded` rows of the object lie outside the field of view."""
    shape = (size, size)
    picture = to_image(resize_centred(to_kspace(picture), shape)).abs()
    phase = smooth_phase(shape, seed) + 0.15 * smooth_phase(shape, seed + 1, cycles=4)
    images = coil_sensitivities(coils, shape, seed) * torch.polar(picture / picture.max(), phase)
    rows = size - folded
    wrapped = (torch.arange(size) - folded // 2) % rows
    return to_kspace(images.new_zeros(coils, rows, size).index_add(1, wrapped, images))


def simulated_coils(data: DataFolder) -> None:
    pictures = data.validation_images()

    def rows() -> Iterator[list[object]]:
        for seed, (index, size, coils, noise, acceleration, folded) in enumerate(SIMULATED):
            clean = _simulate(pictures[index % len(pictures)], size, coils, folded, seed)
            generator = torch.Generator().manual_seed(seed)
            full = clean + noise * torch.randn(clean.shape, dtype=clean.dtype, generator=generator)
            kspace = full * regular_mask(full.shape[1:], acceleration, 24)
            weights = tuple(max(noise, 2e-4) * factor for factor in (0.15, 0.5, 1.5))
            barts = _bart(kspace, weights, sets=2 if folded else 1)
            checked, unchecked = _ours(kspace), _ours(kspace, **UNCHECKED)
            row: list[object] = [f"{size}², {coils} coils" + (", folded" if folded else "")]
            row += [f"{noise:g}", acceleration]
            for reference in map(root_sum_of_squares, (full, clean)):
                row += [max(object_psnr(image, reference) for image in barts)]
                row += [object_psnr(checked, reference)]
            yield [*row, object_psnr(unchecked, reference) - object_psnr(checked, reference)]

    columns = ["Scan", "Noise", "R", "BART", "`default`", "BART, clean", "`default`, clean"]
    print_table("Simulated coils, PSNR in dB", [*columns, "Cost of the check"], rows())
