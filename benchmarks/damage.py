"""`python -m benchmarks.damage DATA`: false alarms and detection of damage on real scans."""

import argparse
import cmath
import time
from collections.abc import Callable, Iterator
from random import Random

import torch
from torch import Tensor

import gadgets
from benchmarks.common import DataFolder, chain, print_table, root_sum_of_squares
from gadgets.files.reading.scans import open_scan
from gadgets.mri.consistency.screen import Screening, screen
from gadgets.mri.fourier import frequencies, to_image, to_kspace
from gadgets.mri.masks import regular_mask
from gadgets.mri.metrics import object_psnr
from gadgets.stages.screening import screened

SLICES = ("t2_4ch", "gre_16ch", "phantom_8ch", "brain_8ch")
SCANS = ("scans/siemens_phantom_r3.h5", "cine/lattice_r4.h5", "cine/random_r8.h5")
PATTERNS = ((2, 24), (3, 24), (4, 24), (4, 12), (6, 24), (8, 16))
TRIALS = 4

#: Changes k-space `[coil, y, x]` in place, at a row.
Damage = Callable[[Tensor, int, Random], object]


def _direction(kspace: Tensor, random: Random) -> Tensor:
    values = torch.tensor([complex(random.gauss(), random.gauss()) for _ in kspace])
    return values / values.norm()


def _spike(size: float, one_channel: bool = False) -> Damage:
    def add(kspace: Tensor, row: int, random: Random) -> None:
        """Every other one lies between samples, as after removing the readout's oversampling."""
        width = kspace.shape[-1]
        place = width // 2 + random.choice((-1, 1)) * random.randint(4, 16) / 2
        shape = torch.fft.fft(torch.exp(2j * torch.pi * place * torch.fft.fftfreq(width))) / width
        coils = torch.eye(len(kspace))[0] if one_channel else _direction(kspace, random)
        kspace[:, row] += size * kspace.norm(dim=0).max() * coils[:, None] * shape

    return add


def _tone(kspace: Tensor, row: int, random: Random) -> None:
    """It has a tenth of the scan's norm."""
    tone = torch.exp(1j * random.uniform(-3, 3) * torch.arange(kspace.shape[-1]))
    kspace[:, row] += 0.1 * kspace.norm() * _direction(kspace, random)[:, None] * tone / tone.norm()


def _motion(kspace: Tensor, row: int, random: Random) -> None:
    """Sixteen rows see the object 2 to 4 pixels away along both axes."""
    down, across = (random.uniform(2, 4) * frequencies(n, kspace.device) for n in kspace.shape[1:])
    kspace[:, row : row + 16] *= torch.exp(2j * torch.pi * (down[row : row + 16, None] + across))


def _times(factor: complex) -> Damage:
    return lambda kspace, row, random: kspace[:, row].mul_(factor)


DAMAGES: dict[str, Damage] = {
    "spike, 0.3 of the peak": _spike(0.3),
    "spike, 0.1 of the peak": _spike(0.1),
    "spike, 0.3 in one channel": _spike(0.3, one_channel=True),
    "line turned by 90°": _times(1j),
    "line turned by 30°": _times(cmath.rect(1, cmath.pi / 6)),
    "line twice as strong": _times(2),
    "line all but zeroed": _times(1e-3),
    "line of the other side": lambda k, row, random: k[:, row].copy_(k[:, -row % k.shape[1]]),
    "tone in a line": _tone,
    "motion for 16 rows": _motion,
}


def _sampled(kspace: Tensor, acceleration: int, centre: int) -> Tensor:
    return kspace * regular_mask(kspace.shape[1:], acceleration, centre)


def _screen(kspace: Tensor) -> Screening:
    return screen(kspace[:, None], (kspace != 0).any(0)[None])


def _named_rows(found: Screening) -> set[int]:
    places = [line.place for line in found.lines] + [end for seam in found.seams for end in seam]
    return {spike.y for spike in found.spikes} | {y for _, y in places}


def _folded(kspace: Tensor, share: float) -> Tensor:
    images, height = to_image(kspace), round(share * kspace.shape[1])
    rows = (torch.arange(kspace.shape[1]) - kspace.shape[1] // 2 + height // 2) % height
    return to_kspace(torch.zeros_like(images[:, :height]).index_add_(1, rows, images))


def false_alarms(data: DataFolder, slices: dict[str, Tensor]) -> Iterator[list[object]]:
    for name, kspace in slices.items():
        versions = (kspace, _folded(kspace, 0.73), _folded(kspace, 0.6), kspace[:1])
        found = [_screen(_sampled(each, *pattern)) for each in versions for pattern in PATTERNS]
        yield [name, len(found), sum(bool(_named_rows(each)) for each in found)]
    for name in SCANS:
        with open_scan(str(data.root / name)) as scan:
            messages = chain("NoiseWhitening", "AcquisitionBuffer").run(scan.header, scan.messages)
            buffers = [each for each in messages if isinstance(each, gadgets.KSpaceBuffer)]
        warnings = [
            [b.meta.get("CSMRI_Warning") for b in (each, screened(each))] for each in buffers
        ]
        yield [name, len(buffers), sum(before != after for before, after in warnings)]


def detection(slices: dict[str, Tensor]) -> Iterator[list[object]]:
    for name, damage in DAMAGES.items():
        cells = []
        for acceleration, nearest, furthest in ((4, 1, 10), (2, 14, 30), (4, 14, 30)):
            random, named = Random(0), 0
            for kspace in slices.values():
                clean, centre = _sampled(kspace, acceleration, 24), kspace.shape[1] // 2
                measured = (clean != 0).any(0).any(1).nonzero()[:, 0].tolist()
                rows = [y for y in measured if nearest <= abs(y - centre) <= furthest]
                for row in random.sample(rows, TRIALS):
                    damage(damaged := clean.clone(), row, random)
                    found = _named_rows(_screen(damaged))
                    named += bool(found) if damage is _motion else row in found
            cells.append(f"{named} of {TRIALS * len(slices)}")
        yield [name, *cells]


def quality(kspace: Tensor) -> Iterator[list[object]]:
    reference, row = root_sum_of_squares(kspace), kspace.shape[1] // 2 + 3
    shown = ("spike, 0.3 of the peak", "line turned by 90°", "line all but zeroed")
    for name in ("none", *shown):
        DAMAGES.get(name, _times(1))(damaged := _sampled(kspace, 2, 24), row, Random(0))
        results = (
            gadgets.reconstruct(damaged, screening=choice, error_estimate=False)
            for choice in (False, True)
        )
        yield [name, *(object_psnr(result.image.abs(), reference) for result in results)]


def cost(slices: dict[str, Tensor]) -> Iterator[list[object]]:
    def seconds(work: Callable[[Tensor], object], kspace: Tensor) -> float:
        began = time.perf_counter()
        work(kspace)
        return time.perf_counter() - began

    for name, kspace in slices.items():
        sampled = _sampled(kspace, 4, 24)
        part = min(seconds(_screen, sampled) for _ in range(5))
        whole = min(seconds(gadgets.reconstruct, sampled) for _ in range(2))
        yield [name, f"{1000 * part:.0f} ms", f"{part / whole:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=DataFolder, help="the folder that docs/benchmarks.md describes"
    )
    data = parser.parse_args().data
    slices = {name: data.array(f"kspace/{name}.npz", "kspace") for name in SLICES}
    print_table("Clean scans", ["Scan", "Buffers", "False alarms"], false_alarms(data, slices))
    places = ["Rows 1 to 10", "Rows 14 to 30, R=2", "Rows 14 to 30, R=4"]
    print_table("Damage that is named", ["Damage", *places], detection(slices))
    columns = ["Damage in row 3", "Without screening", "With screening"]
    print_table("PSNR of brain_8ch at R=2", columns, quality(slices["brain_8ch"]))
    print_table("Cost at R=4", ["Slice", "Screening", "Of the reconstruction"], cost(slices))


if __name__ == "__main__":
    main()
