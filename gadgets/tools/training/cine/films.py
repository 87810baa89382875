"""Training series: the user's cines, and still pictures that are set in motion."""

import math
from collections.abc import Sequence
from pathlib import Path
from random import Random

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample, interpolate

from gadgets.mri.phantoms import smooth_phase
from gadgets.tools.training.pictures import (
    SMALLEST_SIDE,
    Pictures,
    log_uniform,
    new_seed,
    read_stacks,
)

_FILMED_SHARE = 0.75


class Films(Pictures):
    """Pictures that also keep their `cines`: float32 `[frame, y, x]`, bright tissue near 1.

    An array `[slice, frame, y, x]` in an NPZ or NPY file holds cines of one heartbeat each. All
    other images are stills.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        super().__init__(read_stacks(paths))
        files = [file for path in paths for file in (sorted(path.rglob("*")) or [path])]
        self.cines = [cine for file in files for cine in _cines(file)]


def draw_film(random: Random, pictures: Pictures, shape: tuple[int, int, int]) -> Tensor:
    """A series of `shape`, whose rows are chosen where much moves."""
    if isinstance(pictures, Films) and pictures.cines and random.random() < _FILMED_SHARE:
        film = _recut(random, random.choice(pictures.cines), shape)
    else:
        film = _animated(random, pictures.draw(random, (160, 260), phantoms=0.25), shape)
    if random.random() < 0.15:
        film = film * _uptake(random, film)
    return _with_flashes(random, film)


def _cines(file: Path) -> list[Tensor]:
    if file.suffix == ".npz":
        with np.load(file) as archive:
            arrays = list(archive.values())
    else:
        arrays = [np.load(file)] if file.suffix == ".npy" else []
    cines = [
        torch.from_numpy(np.abs(cine).astype(np.float32))
        for array in arrays
        if array.ndim == 4 and array.shape[1] > 1 and min(array.shape[2:]) >= SMALLEST_SIDE
        for cine in array
    ]
    peaks = [cine[0].quantile(0.99) for cine in cines]
    return [
        cine / peak
        for cine, peak in zip(cines, peaks, strict=True)
        if peak > 0 and cine.isfinite().all()
    ]


def _recut(random: Random, cine: Tensor, shape: tuple[int, int, int]) -> Tensor:
    """`cine` at another pace, size, contrast and orientation; not always a whole beat."""
    frames, rows, columns = shape
    pace = len(cine) / frames if random.random() < 0.6 else 1
    times = (torch.arange(frames) * max(1, pace)).round().long() * random.choice([-1, 1])
    film = cine[(times + random.randrange(len(cine))) % len(cine)]
    film = film.flip([axis for axis in (1, 2) if random.random() < 0.5])
    film = film.mT if random.random() < 0.5 else film
    zoom = max(rows / film.shape[1], columns / film.shape[2])
    if zoom > 1 or random.random() < 0.4:
        zoom = max(zoom, random.uniform(0.65, 1.1))
        size = [math.ceil(side * zoom) for side in film.shape[1:]]
        film = interpolate(film[None], size, mode="bicubic")[0].abs()
    moving = (film[:, ::2, ::2] - film[:, ::2, ::2].mean(0)).square().mean(0).square() + 1e-12
    row, column = (
        2 * random.choices(range(moving.shape[axis]), moving.sum(1 - axis).tolist())[0]
        for axis in (0, 1)
    )
    top = min(max(0, row - random.randrange(rows)), film.shape[1] - rows)
    left = min(max(0, column - columns // 2), film.shape[2] - columns)
    film = film[:, top : top + rows, left : left + columns] ** log_uniform(random, 0.75, 1.35)
    return film * torch.exp(0.15 * smooth_phase((rows, columns), new_seed(random)))


def _animated(random: Random, picture: Tensor, shape: tuple[int, int, int]) -> Tensor:
    """A part of `picture` with places that contract, and sometimes with breathing."""
    frames, rows, columns = shape
    height, width = picture.shape
    y = torch.arange(rows)[:, None] + random.triangular(0, max(0, height - rows))
    x = torch.arange(columns) + (width - columns) / 2
    down, across = (axis.expand(frames, rows, columns) for axis in (y, x))
    for _ in range(random.randint(1, 3)):
        dy, dx = y - random.choice(y), x - random.triangular(float(x[0]), float(x[-1]))
        near = torch.exp(-(dy**2 + dx**2) / random.uniform(10, 35) ** 2)
        squeeze = random.uniform(-0.3, 0.7) * _beat(random, frames) * near
        down, across = down + squeeze * dy, across + squeeze * dx
    if random.random() < 0.3:
        breath = _beat(random, frames)
        down, across = down + random.gauss(0, 2) * breath, across + random.gauss(0, 2) * breath
    grid = torch.stack([across / (width - 1), down / (height - 1)], dim=-1) * 2 - 1
    stills = picture.expand(frames, 1, -1, -1)
    return grid_sample(stills, grid, mode="bicubic", align_corners=True)[:, 0].abs()


def _beat(random: Random, frames: int) -> Tensor:
    """A course from 0 to 1 and back, `[frame, 1, 1]`."""
    cycles = 1 if random.random() < 0.6 else random.uniform(0.3, 2)
    angle = math.pi * (cycles * torch.arange(frames) / frames + random.random())
    return angle.sin().abs().view(-1, 1, 1) ** random.uniform(2, 5)


def _uptake(random: Random, film: Tensor) -> Tensor:
    """A gain as of a contrast agent that reaches some tissue sooner than other."""
    where = smooth_phase(film.shape[1:], new_seed(random), cycles=2) + 3 * (film.mean(0) - 0.6)
    time = torch.linspace(-1, 1, len(film)).view(-1, 1, 1) + 0.1 * where
    arrived = torch.sigmoid(random.uniform(2, 12) * (time + random.uniform(-0.6, 0.6)))
    return 1 - random.uniform(0.2, 0.8) * torch.sigmoid(3 * where) * (1 - arrived)


def _with_flashes(random: Random, film: Tensor) -> Tensor:
    """Small spots that last a few frames, so that smoothing the unexpected away has a price."""
    film = film.clone()
    for _ in range(random.randint(0, 24)):
        frame, row, column = (random.randrange(size) for size in film.shape)
        side, lasts = random.randint(2, 4), random.choice([1, 2, 2, 2, 3, len(film)])
        spot = film[frame : frame + lasts, row : row + side, column : column + side]
        spot += random.uniform(-0.45, 0.55) * (spot if random.random() < 0.5 else 0.7)
    return film.abs()
