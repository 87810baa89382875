"""Random undersampled scans of training series. As for stills, a strip stands for a slice."""

from random import Random

import torch
from torch import Tensor

from gadgets.mri import masks
from gadgets.mri.fourier import to_kspace
from gadgets.mri.phantoms import coil_sensitivities, smooth_phase
from gadgets.solver.settings import Settings
from gadgets.solver.temporal.cartesian import CartesianSeries
from gadgets.solver.temporal.problem import SeriesProblem
from gadgets.tools.training import flaws
from gadgets.tools.training.cine.films import draw_film
from gadgets.tools.training.pictures import Pictures, log_uniform, new_seed

# (frame, y, x). Few sizes, so that convolutions are planned once.
_STRIPS = 3 * [(20, 16, 128)] + 2 * [(20, 16, 160), (10, 24, 160)] + [(7, 32, 128), (3, 48, 160)]
_SQUARE = (10, 64, 64)


def series_scan(
    random: Random, pictures: Pictures, device: torch.device
) -> tuple[SeriesProblem, Settings, Tensor]:
    """A problem, settings near the default's, and the truth `[1, frame, y, x]` in its terms."""
    shape = _SQUARE if random.random() < 0.1 else random.choice(_STRIPS)
    film = draw_film(random, pictures, shape)
    frames, rows, columns = shape
    coils = random.choice([1, 3, 4, 4, 4, 5, 6, 6, 6, 8, 8, 8])
    noise = log_uniform(random, *((0.005, 0.04) if random.random() < 0.85 else (0.001, 0.1)))
    top = random.randint(0, columns - rows)
    maps = coil_sensitivities(coils, (columns, columns), new_seed(random))[:, top : top + rows]
    maps = flaws.coupled(random, maps)
    image = torch.polar(film, _phase(random, film, top))
    found = flaws.perturbed_maps(random, maps, film.amax(0), noise / frames**0.5)
    if shape == _SQUARE:
        ratio, first = log_uniform(random, 0.08, 0.3), random.randrange(1000)
        patterns = [masks.radial_mask((rows, columns), ratio, first + n) for n in range(frames)]
    else:
        patterns = [line.expand(rows, -1) for line in _lines(random, frames, columns, coils)]
    noises = flaws.correlated_noise(random, (coils, frames * rows, columns)).split(rows, 1)
    kspaces = [
        ((to_kspace(maps * frame) + noise * draw) * pattern).to(device)
        for frame, draw, pattern in zip(image, noises, patterns, strict=True)
    ]
    settings = Settings(iterations=random.choice([8, 8, 8, 8, 8, 8, 8, 12]))
    believed = torch.tensor([noise * log_uniform(random, 0.8, 1.3)], device=device)
    scale = torch.tensor([log_uniform(random, 0.7, 1.3)], device=device)
    series = CartesianSeries(kspaces, patterns, found.to(device))
    problem = SeriesProblem(series, believed, settings, scale)
    truth = (image * (found[0].conj() * maps).sum(0)).to(device)
    return problem, settings, problem.turn(truth) * problem.phase.conj() / scale


def _phase(random: Random, film: Tensor, top: int) -> Tensor:
    """As from the field and the kind of tissue, and sometimes from flow and drift."""
    rows, columns = film.shape[1:]

    def field(cycles: float) -> Tensor:
        return smooth_phase((columns, columns), new_seed(random), cycles)[top : top + rows]

    roughness = log_uniform(random, 0.01, 0.3)
    phase = random.uniform(0, 2) * field(1) + roughness * field(4)
    phase = phase + roughness * random.gauss(0, 1.5) * torch.sin(film * random.uniform(1, 4))
    if random.random() < 0.3:
        course = torch.sin(torch.arange(len(film)) * random.uniform(0.1, 0.8)).view(-1, 1, 1)
        moving = 5 * film.std(0) if random.random() < 0.6 else 0.2
        phase = phase + log_uniform(random, 0.1, 1) * course * moving * field(4)
    return phase


def _lines(random: Random, frames: int, size: int, coils: int) -> Tensor:
    """Bool `[frame, size]`: a moving lattice, random lines, or the same lines in every frame."""
    offsets, times = torch.arange(size) - size // 2, torch.arange(frames)[:, None]
    kind, centre = random.random(), random.choice([0, 0, 0, 4, 8, 16])
    if kind < 0.42 and coils > 1:
        step = min(frames, coils + 1, random.choice([2, 3, 4, 4, 4, 4, 5, 6, 8]))
        lines = (offsets + random.choice([-1, 1]) * times) % step == 0
    elif kind < 0.52 and coils > 2:
        lines = (offsets + 0 * times) % random.randint(2, 4) == 0
        centre = random.choice([12, 16, 24])
    else:
        count = round(size / log_uniform(random, 3.5, min(12, 2 + frames)))
        centre = random.choice([2, 4, 4, 6, 8])
        density = log_uniform(random, 0.02, 0.5) + torch.exp(
            -((offsets / (random.uniform(0.12, 0.3) * size)) ** 2)
        )
        generator = torch.Generator().manual_seed(new_seed(random))
        drawn = density.expand(frames, -1).multinomial(
            max(4, count - centre // 2), generator=generator
        )
        lines = torch.zeros(frames, size, dtype=torch.bool).scatter(1, drawn, True)
    lines = lines | ((offsets >= -centre // 2) & (offsets < centre // 2))
    if random.random() < 0.1:  # a short heartbeat ends before the last phase
        first = random.randrange(size)
        lines[-1, first : first + size // 3] = False
    if random.random() < 0.08:  # partial Fourier
        lines[:, : round(size * random.uniform(0.1, 0.3))] = False
    return lines
