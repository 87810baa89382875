import math

import numpy as np
import pytest
import torch

from gadgets.mri.algebra import inner
from gadgets.mri.curved.density import density_weights
from gadgets.mri.curved.toeplitz import Toeplitz
from gadgets.mri.curved.transform import Nufft
from gadgets.mri.fourier import frequencies, to_kspace
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.solver.measurements.curved import CurvedSampling
from gadgets.solver.problem import Problem
from gadgets.solver.settings import Settings
from tests.curved_scans import SIDE, coil_images, golden_spokes, sampled
from tests.synthetic import random_complex

CPU = torch.device("cpu")
GRIDS = [(16, 16), (13, 22), (11, 9)]


def scattered(count=300):
    return torch.rand(count, 2, generator=torch.Generator().manual_seed(1)) - 0.5


def grid_points(grid):
    down, across = torch.meshgrid(*(frequencies(n, CPU) for n in grid), indexing="ij")
    return torch.stack([across, down], -1).view(-1, 2)


def distance(first, second):
    return float((first - second).norm() / second.norm())


@pytest.mark.parametrize("grid", GRIDS)
def test_the_transform_is_the_direct_fourier_sum(grid):
    points, image = scattered(), random_complex(*grid)
    places = grid_points(grid) * torch.tensor(grid[::-1])
    direct = torch.exp(-2j * math.pi * (points @ places.T)) @ image.flatten() / image.numel() ** 0.5
    assert distance(Nufft(points, grid).forward(image), direct) < 1e-4


@pytest.mark.parametrize("grid", GRIDS)
def test_on_the_grid_it_is_the_centred_unitary_fft_and_each_sample_counts_once(grid):
    points, image = grid_points(grid), random_complex(*grid)
    assert distance(Nufft(points, grid).forward(image), to_kspace(image).flatten()) < 1e-4
    assert density_weights(points, grid).numpy() == pytest.approx(1, abs=0.02)
    assert density_weights(points.repeat(2, 1), grid).numpy() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("sets", [1, 2])
def test_the_encoding_has_its_adjoint_and_its_normal_operator(grid, sets):
    maps = torch.stack([coil_sensitivities(3, grid, seed) for seed in range(sets)])[None] / sets
    samples, image = random_complex(1, 3, 1, 300, seed=1), random_complex(1, sets, *grid)
    sampling = CurvedSampling(scattered(), grid, grid)
    encoding = sampling.measurement(samples[:, :, 0], maps).encoding(maps)
    there, back = inner(encoding.forward(image), samples), inner(image, encoding.adjoint(samples))
    assert float(there) == pytest.approx(float(back), abs=1e-3)
    assert distance(encoding.normal(image), encoding.adjoint(encoding.forward(image))) < 1e-4


def test_the_norm_bounds_the_largest_eigenvalue():
    points = torch.tensor(golden_spokes(9, 16)).view(-1, 2).float()
    convolution = Toeplitz(points, density_weights(points, (16, 16)), (16, 16), CPU)
    matrix = convolution(torch.eye(256, dtype=torch.complex64).view(256, 16, 16)).flatten(1)
    largest = float(torch.linalg.eigvalsh(matrix)[-1])
    assert largest <= convolution.norm() <= 1.1 * largest


def test_the_convolution_needs_nothing_but_torch_on_the_device():
    device = torch.device("meta")
    convolution = Toeplitz(scattered(), torch.ones(300), (13, 22), device)
    image = torch.empty(2, 13, 22, dtype=torch.complex64, device=device)
    assert convolution(image).shape == image.shape


def test_the_energy_of_the_iterations_keeps_its_digits():
    paths, images = golden_spokes(), coil_images()
    samples = torch.from_numpy(sampled(images, paths, noise=0.001)).flatten(1)
    sampling = CurvedSampling(torch.tensor(paths).view(-1, 2).float(), *[(SIDE, SIDE)] * 2)
    maps = coil_sensitivities(4, (SIDE, SIDE), 0)
    measurement = sampling.measurement(samples[None], maps[None, None])
    problem = Problem(measurement, torch.tensor([0.001]), Settings(), torch.ones(1))
    truth = (maps.conj() * images).sum(0) * problem.phase.conj()
    residual = problem.energy.encoding.forward(truth) - problem.energy.samples
    exact = float(inner(residual, residual))
    assert exact < 1e-4 * float(inner(problem.energy.samples, problem.energy.samples))
    assert float(problem.energy.at(truth).misfit) == pytest.approx(exact, rel=0.02)


def test_the_rehearsal_measures_between_the_spokes():
    angles = np.arange(8) * math.pi / 8
    along = (np.arange(128) - 64) / 128
    points = torch.tensor(along[:, None] * np.stack([np.cos(angles), np.sin(angles)], 1)[:, None])
    mask = CurvedSampling(points.view(-1, 2).float(), (64, 64), (64, 64)).turned_mask
    assert mask[32, 32] and not mask[32, 40:].any() and mask[32 + 4, 32 + 20]
