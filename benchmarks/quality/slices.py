"""Four real, fully sampled slices under six patterns: quality, the error estimate, small spots."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import geometric_mean, mean, median

import torch
from matplotlib.figure import Figure
from torch import Tensor

import gadgets
from benchmarks.common import DataFolder, print_table, root_sum_of_squares
from benchmarks.peers import Bart
from gadgets.mri.fourier import blur, to_image, to_kspace
from gadgets.mri.masks import regular_mask
from gadgets.mri.metrics import OBJECT, object_error, object_psnr
from gadgets.solver.estimate import FACTOR

# Each slice, and the rows that it is folded to. No setting was chosen on the first.
SLICES = {"brain_8ch": 132, "t2_4ch": 150, "gre_16ch": 84, "phantom_8ch": 180}
# Acceleration and central rows.
PATTERNS = [(2, 24), (3, 24), (4, 24), (4, 12), (6, 24), (8, 16)]
COLUMNS = [f"{acceleration}, {rows}" for acceleration, rows in PATTERNS]
BART_WEIGHTS = (0.002, 0.005, 0.01, 0.02)
PLOT = Path("out/error_estimate.png")
# Cycles a pixel of a Gaussian that is two pixels wide.
_LOCAL = 1 / (4 * torch.pi)


@cache
def _full(data: DataFolder, name: str, folded: bool = False) -> Tensor:
    kspace = data.array(f"kspace/{name}.npz", "kspace").to(torch.complex64)
    if not folded:
        return kspace
    images, rows = to_image(kspace), SLICES[name]
    places = (torch.arange(images.shape[1]) - images.shape[1] // 2 + rows // 2) % rows
    return to_kspace(
        images.new_zeros(len(images), rows, images.shape[2]).index_add(1, places, images)
    )


def _scan(full: Tensor, pattern: tuple[int, int]) -> Tensor:
    return full * regular_mask(full.shape[1:], *pattern)


def _score(full: Tensor, pattern: tuple[int, int], method: str) -> float:
    scan, reference = _scan(full, pattern), root_sum_of_squares(full)
    if method != "BART":
        image = gadgets.reconstruct(scan, config=method, error_estimate=False).image
        return object_psnr(image.abs(), reference)
    bart = Bart(scan.numpy())
    bart.run(f"ecalib -m1 {'-k4' * (pattern[1] == 12)} kspace maps")
    return max(object_psnr(torch.from_numpy(x), reference) for x in bart.sweep(BART_WEIGHTS, (60,)))


def against_bart(data: DataFolder) -> None:
    scores: dict[str, list[float]] = {"BART": [], "default": [], "best": []}

    def rows() -> Iterator[list[object]]:
        for name in SLICES:
            for method, found in scores.items():
                found += [_score(_full(data, name), pattern, method) for pattern in PATTERNS]
                yield [f"`{name}`", method, *found[-len(PATTERNS) :]]

    print_table("Real slices, PSNR in dB", ["Slice", "Method", *COLUMNS], rows())
    leads = {
        method: [ours - bart for ours, bart in zip(scores[method], scores["BART"], strict=True)]
        for method in ("default", "best")
    }
    summary = ([f"`{method}`", mean(each), min(each), max(each)] for method, each in leads.items())
    print_table("Lead over BART, dB", ["Config", "Mean", "Worst case", "Best case"], summary)


def error_estimate(data: DataFolder) -> None:
    figure = Figure(figsize=(5.5, 5.5), layout="constrained")
    axes = figure.subplots()

    def rows() -> Iterator[list[object]]:
        for colour, name in enumerate(SLICES):
            for folded in (False, True):
                cases = [_estimated(_full(data, name, folded), pattern) for pattern in PATTERNS]
                true, estimated, warned, correlations = zip(*cases, strict=True)
                label = name + ", folded" * folded
                axes.plot(
                    true,
                    estimated,
                    "os"[folded],
                    color=f"C{colour}",
                    label=label,
                    fillstyle="none" if folded else "full",
                )
                cells = [
                    f"{a:.1f} / {b:.1f}{' !' * c}"
                    for a, b, c in zip(true, estimated, warned, strict=True)
                ]
                factor = FACTOR * geometric_mean(
                    a / b for a, b in zip(true, estimated, strict=True)
                )
                yield [label, *cells, factor, median(correlations)]

    title = "True / estimated error in per cent; ! marks the warning"
    print_table(title, ["Slice", *COLUMNS, "Best factor", "Map"], rows())
    ends = torch.tensor([1.0, 25.0])
    axes.fill_between(ends, ends / 1.5, ends * 1.5, color="0.92", label="within a factor of 1.5")
    axes.set(xscale="log", yscale="log", xlabel="True error, %", ylabel="Estimated error, %")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks([1, 2, 5.5, 11, 20], ["1", "2", "5.5", "11", "20"])
    axes.set(xlim=ends.tolist(), ylim=ends.tolist())
    axes.legend(fontsize="small")
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=100)


def _estimated(full: Tensor, pattern: tuple[int, int]) -> tuple[float, float, bool, float]:
    """True and estimated error in per cent, whether it warned, and the map's correlation."""
    result, reference = (
        gadgets.reconstruct(_scan(full, pattern), error_map=True),
        root_sum_of_squares(full),
    )
    image, inside = result.image.abs(), reference > OBJECT * reference.max()
    fitted = image * (image[inside] @ reference[inside]) / (image[inside] @ image[inside])
    errors = (fitted - reference, result.companions["error_map"].abs())
    local = torch.stack([blur(error**2, _LOCAL).real[inside] for error in errors])
    warned = any("is estimated at" in warning for warning in result.warnings)
    true = 100 * object_error(image, reference)
    return true, 100 * result.error_estimate, warned, float(torch.corrcoef(local)[0, 1])


def planted_spots(data: DataFolder) -> None:
    def rows() -> Iterator[list[object]]:
        for name in SLICES:
            row: list[object] = [f"`{name}`"]
            for acceleration in (4, 6):
                kept = _kept_contrast(_full(data, name), (acceleration, 24))
                row += [float(kept.median()), float(kept.min())]
            yield row

    columns = ["Slice", "R = 4, median", "R = 4, least", "R = 6, median", "R = 6, least"]
    print_table("The share of their contrast that 3×3 spots of 30 % keep", columns, rows())


def _kept_contrast(full: Tensor, pattern: tuple[int, int]) -> Tensor:
    """For 24 spots in bright tissue, each 30 % brighter than what lay there."""
    reference = root_sum_of_squares(full)
    bright = (reference[:-3, :-3] > 0.4 * reference.quantile(0.99)).nonzero()
    order = torch.randperm(len(bright), generator=torch.Generator().manual_seed(0))
    spots: list[Tensor] = []
    for place in bright[order]:
        if len(spots) < 24 and all((place - other).abs().max() > 8 for other in spots):
            spots.append(place)
    windows = [(slice(y, y + 3), slice(x, x + 3)) for y, x in spots]
    gain = torch.ones_like(reference)
    for window in windows:
        gain[window] = 1.3
    plain, spotted = (
        gadgets.reconstruct(_scan(kspace, pattern), error_estimate=False).image.abs()
        for kspace in (full, to_kspace(to_image(full) * gain))
    )
    return torch.stack(
        [(spotted - plain)[at].sum() / (0.3 * reference[at].sum()) for at in windows]
    )
