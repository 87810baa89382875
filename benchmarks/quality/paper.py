"""The paper's experiments: one coil, a real image, and the authors' masks."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from statistics import mean

import torch
from matplotlib.figure import Figure
from torch import Tensor

import gadgets
from benchmarks.common import DataFolder, print_table, with_mean
from benchmarks.peers import Bart
from gadgets.mri.fourier import to_image, to_kspace
from gadgets.mri.metrics import psnr, rlne, ssim
from gadgets.solver.settings import VARIANTS

PATTERNS = ("cartesian", "radial", "gaussian")
CURVES = Path("out/variants.png")
SIGMA = 20 / 255

Method = Callable[[Tensor, Tensor], Tensor]


def _ours(config: str = "real_valued", **options: object) -> Method:
    return lambda image, mask: gadgets.reconstruct(
        to_kspace(image), mask, config=config, **options
    ).image.abs()


def _zero_filling(image: Tensor, mask: Tensor) -> Tensor:
    return to_image(to_kspace(image) * mask).abs()


def _bart(image: Tensor, mask: Tensor) -> Tensor:
    bart = Bart((to_kspace(image) * mask)[None].numpy())
    results = map(torch.from_numpy, bart.sweep((0.001, 0.003, 0.01), options="-c"))
    return max(results, key=lambda result: psnr(result, image))


def paper_table(data: DataFolder) -> None:
    cases = {
        f"{contrast.upper()} {pattern}": (
            data.test_images(f"ixi_{contrast}")[0],
            data.paper_mask(f"{pattern}_20"),
        )
        for contrast in ("t1", "t2")
        for pattern in PATTERNS
    }
    methods = {
        "zero filling": _zero_filling,
        "BART, best of 3 weights a case": _bart,
        "`real_valued` with IRCNN": _ours(weights="ircnn", views=1),
        "`real_valued`": _ours(),
        "`real_valued`, no check": _ours(variant="fidelity_network_prior"),
    }
    rows = (
        with_mean(label, (psnr(method(image, mask), image, 1) for image, mask in cases.values()))
        for label, method in methods.items()
    )
    print_table("The paper's table at 20 %, PSNR in dB", ["Method", *cases, "Mean"], rows)


def more_people(data: DataFolder) -> None:
    images = data.test_images("ixi_pd")

    def rows() -> Iterator[list[object]]:
        for pattern in PATTERNS:
            mask, row = data.paper_mask(f"{pattern}_20"), [pattern]
            for method in (_bart, _ours(views=1)):
                pairs = [(method(image, mask), image) for image in images]
                row += [f"{mean(psnr(*pair, 1) for pair in pairs):.2f}"]
                row += [f"{mean(ssim(*pair, 1) for pair in pairs):.3f}"]
                row += [f"{mean(rlne(*pair) for pair in pairs):.3f}"]
            yield row

    columns = [f"{who} {name}" for who in ("BART", "Our") for name in ("PSNR", "SSIM", "RLNE")]
    print_table("Ten PD slices at 20 %, `real_valued` with one view", ["Mask", *columns], rows())


def ratios(data: DataFolder) -> None:
    image, shares = data.test_images("ixi_t1")[0], (10, 20, 30, 40, 50)
    rows = (
        [f"{pattern}, {label}"]
        + [psnr(method(image, data.paper_mask(f"{pattern}_{n}")), image, 1) for n in shares]
        for pattern in PATTERNS
        for label, method in (("BART", _bart), ("ours", _ours(views=1)))
    )
    columns = ["Mask", *(f"{share} %" for share in shares)]
    print_table("T1 by sampling ratio, `real_valued` with one view, PSNR in dB", columns, rows)


def variants(data: DataFolder) -> None:
    image, mask = data.test_images("ixi_t1")[0], data.paper_mask("radial_20")
    choices = {f"variant={name}": {"variant": name} for name in VARIANTS}
    choices["check=proposition"] = {"check": "proposition"}
    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "iteration", "ylabel": "Φ", "yscale": "log"})

    def rows() -> Iterator[list[object]]:
        for label, options in choices.items():
            result = gadgets.reconstruct(
                to_kspace(image), mask, config="real_valued", views=1, **options
            )
            energy = result.energy
            axes.plot(energy, label=label)
            yield [
                f"`{label}`",
                psnr(result.image.abs(), image, 1),
                f"{sum(result.accepted)} of {len(result.accepted)}",
                " → ".join(f"{energy[step]:.3g}" for step in (0, 1, len(energy) // 2, -1)),
                sum(after > before for before, after in pairwise(energy)),
            ]

    columns = ["Setting", "PSNR, dB", "Accepted", "Φ: start, first, middle, last", "Rises"]
    print_table("Variants on T1, radial 20 %, one view", columns, rows())
    axes.legend()
    CURVES.parent.mkdir(exist_ok=True)
    figure.savefig(CURVES)
    print(f"\nEnergy curves: {CURVES}")


def rician(data: DataFolder) -> None:
    image, radial = data.test_images("ixi_t1")[0], data.paper_mask("radial_20")
    full = torch.ones_like(radial)
    parts = SIGMA * torch.randn(2, *image.shape, generator=torch.Generator().manual_seed(0))
    noisy = torch.hypot(image + parts[0], parts[1])
    unchecked = _ours("rician", sigma=SIGMA, variant="fidelity_network_prior")
    methods = {
        "noisy input, zero filling": _zero_filling,
        "`real_valued`, then denoising": lambda x, mask: unchecked(_ours()(x, mask), full),
        "`default`, then denoising": lambda x, mask: unchecked(_ours("default")(x, mask), full),
        "`rician`, σ given": _ours("rician", sigma=SIGMA),
        "`rician`, σ estimated": _ours("rician"),
        "`rician`, σ given, no check": unchecked,
    }
    rows = (
        [label, *(psnr(method(noisy, mask), image, 1) for mask in (full, radial))]
        for label, method in methods.items()
    )
    columns = ["Method", "Fully sampled", "Radial 20 %"]
    print_table("Rician noise of σ = 20/255 on T1, PSNR in dB", columns, rows)
