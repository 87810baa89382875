"""What the benchmarks share: the data folder, short chains and Markdown tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from gadgets import Pipeline
from gadgets.mri.fourier import to_image

BRAIN_MASKS = ("lines_r2", "lines_r4", "lines_r6", "points_r8")


class DataFolder:
    """The files that docs/benchmarks.md lists."""

    def __init__(self, root: str) -> None:
        self.root = Path(root)

    def array(self, file: str | Path, name: str) -> Tensor:
        with np.load(self.root / file) as arrays:
            array = arrays[name]
        return torch.from_numpy(array.astype(np.float32) if array.dtype.kind == "u" else array)

    def test_images(self, name: str) -> Tensor:
        return self.array(f"images/test/{name}.npz", "images").reshape(-1, 256, 256) / 255

    def paper_mask(self, name: str) -> Tensor:
        return self.array("masks.npz", name).bool()

    def brain(self, name: str = "kspace") -> Tensor:
        return self.array("kspace/brain_8ch.npz", name)

    def validation_images(self) -> list[Tensor]:
        """The middle slice of each file."""
        files = sorted(self.root.resolve().glob("images/validation/*.npz"))
        return [stack[len(stack) // 2] for stack in (self.array(file, "images") for file in files)]


def chain(*names: str) -> Pipeline:
    gadgets = "".join(f"<gadget><classname>{name}Gadget</classname></gadget>" for name in names)
    return Pipeline.from_xml(f"<configuration><stream>{gadgets}</stream></configuration>")


def root_sum_of_squares(kspace: Tensor) -> Tensor:
    return torch.linalg.vector_norm(to_image(kspace), dim=0)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows appear as they are computed."""
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def with_mean(label: str, values: Iterable[float]) -> list[object]:
    scores = list(values)
    return [label, *scores, sum(scores) / len(scores)]
