from itertools import pairwise

import pytest
import torch

from gadgets.mri.algebra import inner
from gadgets.mri.fourier import to_kspace
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.solver.reconstruction import solve
from gadgets.solver.settings import Settings
from gadgets.solver.temporal.cartesian import CartesianSeries
from gadgets.solver.temporal.problem import SeriesProblem, scale_of
from gadgets.solver.temporal.shrinkage import shrink_in_time
from gadgets.solver.temporal.sparsity import SeriesWavelet
from gadgets.solver.weights import load_weights
from gadgets.tools.simulate.cine import chest
from tests.synthetic import random_complex

CPU = torch.device("cpu")
NOISE = 0.01


def heart(frames, shape=(48, 44)):
    return torch.cat([torch.from_numpy(chest((1, *shape), 0, n / frames)) for n in range(frames)])


def lattices(frames, shape, step=4):
    rows = (torch.arange(shape[0]) + torch.arange(frames)[:, None]) % step == 0
    return rows[..., None].expand(-1, -1, shape[1])


def problem_of(truth, masks, settings, sets=1, **more):
    maps = coil_sensitivities(6, truth.shape[1:])
    kspace = to_kspace(maps * truth[:, None])
    kspace = (kspace + NOISE * random_complex(*kspace.shape)) * masks[:, None]
    maps = torch.stack([maps, maps.roll(1, 0)])[:sets] / sets
    series = CartesianSeries(kspace.unbind(), masks.unbind(), maps)
    return SeriesProblem(series, torch.tensor([NOISE]), settings, scale_of(series), **more)


@pytest.mark.parametrize("frames", [2, 7, 20])
def test_the_wavelet_is_orthogonal_and_counts_a_still_image_once(frames):
    wavelet, images = SeriesWavelet((9, 12), CPU, "haar", frames), random_complex(1, frames, 9, 12)
    coefficients = wavelet.analyse(images)
    assert inner(coefficients, coefficients) == pytest.approx(inner(images, images), rel=1e-5)
    assert torch.allclose(wavelet.synthesise(coefficients), images, atol=1e-5)
    assert wavelet.analyse(images[:, :1].repeat(1, frames, 1, 1))[:, 1:].abs().max() < 1e-5


@pytest.mark.parametrize(("points", "sets"), [(False, 1), (True, 1), (False, 2)])
def test_the_encoding_has_its_adjoint_and_normal(points, sets):
    truth = heart(3, (15, 12))
    masks = random_complex(3, 15, 12).real > 0 if points else lattices(3, (15, 12))
    problem = problem_of(truth, masks, Settings(), sets)
    encoding, image = problem.energy.encoding, random_complex(*problem.start.image.shape)
    samples = random_complex(*problem.energy.samples.shape, seed=1)
    assert samples.numel() == 6 * masks.sum()
    there, back = inner(encoding.forward(image), samples), inner(image, encoding.adjoint(samples))
    assert there == pytest.approx(back, abs=1e-3)
    normal = encoding.adjoint(encoding.forward(image))
    assert torch.allclose(encoding.normal(image), normal, atol=1e-5)


def test_shrinkage_along_time_keeps_what_stands_still_and_is_exact_without_a_threshold():
    frames = random_complex(7, 1, 8, 8)
    assert torch.allclose(shrink_in_time(frames, torch.tensor(0.0)), frames, atol=1e-5)
    still = frames[:1].expand_as(frames)
    assert torch.allclose(shrink_in_time(still, torch.tensor(1.0)), still, atol=1e-5)


@pytest.mark.parametrize("learned", [True, False])
def test_one_energy_falls_and_a_spot_of_two_frames_keeps_its_contrast(learned):
    truth, spot = heart(12), (slice(5, 7), slice(32, 35), slice(14, 17))
    before = truth[spot].mean()
    truth[spot] += 0.3
    settings = Settings(iterations=8 if learned else 30)
    network = load_weights("temporal", CPU).network if learned else None
    solution = solve(problem_of(truth, lattices(12, (48, 44)), settings), settings, network)
    (certificate,), images = solution.certificates, solution.images[0].abs()
    assert all(later <= earlier for earlier, later in pairwise(certificate.energy))
    assert sum(certificate.accepted) >= 6 * learned
    assert (images - truth).norm() / truth.norm() < 0.06
    assert images[spot].mean() - before > 0.7 * 0.3


def test_a_network_that_does_harm_is_rejected_for_the_whole_series():
    def harmful(image, level, noise, memory, checkpoint):
        return image.roll(3, 0) + 1, None

    truth = heart(6, (24, 24))
    problem = problem_of(truth, lattices(6, (24, 24), 2), Settings())
    solution = solve(problem, Settings(), harmful)
    assert solution.certificates[0].stop_reason == "fallback"
    assert (solution.images[0].abs() - truth).norm() / truth.norm() < 0.06


def test_a_checkpoint_cancels_within_an_iteration():
    iterations, armed = [], []

    def checkpoint():
        if armed:
            raise InterruptedError

    problem = problem_of(heart(4), lattices(4, (48, 44)), Settings(), checkpoint=checkpoint)
    armed.append(True)
    with pytest.raises(InterruptedError):
        solve(problem, Settings(), None, observer=lambda *told: iterations.append(told))
    assert not iterations
