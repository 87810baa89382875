import math

import numpy as np
import pytest
import torch

import gadgets
from gadgets.errors import InputError
from gadgets.mri.fourier import resize_centred, to_kspace
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.tools.simulate.curved import interleaves
from tests.curved_scans import SIDE, coil_images, error, golden_spokes, sampled
from tests.synthetic import head

PATHS, TRUTH = golden_spokes(), head((SIDE, SIDE))
SAMPLES = sampled(coil_images(), PATHS)
QUICK = {"error_estimate": False}


@pytest.fixture(scope="module")
def plain():
    return gadgets.reconstruct(SAMPLES, trajectory=PATHS * SIDE, zero_filled=True)


def test_spokes_give_a_certified_image_in_the_units_of_the_cartesian_twin(plain):
    assert error(plain.image, TRUTH) < min(0.1, error(plain.companions["zero_filled"], TRUTH) / 2)
    assert plain.energy == sorted(plain.energy, reverse=True) and sum(plain.accepted) >= 6
    assert 0.4 < plain.error_estimate / error(plain.image, TRUTH) < 2


@pytest.mark.parametrize(
    "spelling",
    [
        PATHS,
        PATHS * 2 * math.pi,
        PATHS @ (1, 1j),
        np.dstack([PATHS * SIDE, np.linalg.norm(PATHS, axis=-1)]),
    ],
)
def test_every_spelling_gives_the_same_image(plain, spelling):
    assert error(gadgets.reconstruct(SAMPLES, trajectory=spelling, **QUICK), plain) < 2e-3


def test_delays_are_corrected_unless_that_is_turned_off(plain):
    late = sampled(coil_images(), PATHS + (PATHS[:, 1:2] - PATHS[:, :1]) * (1.0, 0.6))
    assert error(gadgets.reconstruct(late, trajectory=PATHS, **QUICK), TRUTH) < 0.1
    raw = gadgets.reconstruct(late, trajectory=PATHS, gradient_delays=False, **QUICK)
    assert error(raw, TRUTH) > 0.15


def test_anatomy_beyond_the_field_of_view_stays_out_of_it():
    paths = golden_spokes(55)
    samples = sampled(coil_images((80, 72)), paths) * math.sqrt(80 * 72) / SIDE
    result = gadgets.reconstruct(samples, trajectory=paths, **QUICK)
    assert error(result, resize_centred(head((80, 72)), (SIDE, SIDE))) < 0.08


def test_maps_are_found_where_the_centre_is_undersampled_too():
    paths = interleaves(12, SIDE, 1)[::2]
    result = gadgets.reconstruct(sampled(coil_images(coils=8), paths), trajectory=paths * SIDE)
    assert error(result, TRUTH) < 0.1


def test_too_few_spokes_are_warned_of():
    result = gadgets.reconstruct(SAMPLES[:2, :5], trajectory=PATHS[:5])
    assert error(result, TRUTH) > 0.15 and "error is estimated" in " ".join(result.warnings)


def test_tensors_maps_masks_one_coil_and_stacks():
    shape = (40, SIDE)
    samples = torch.from_numpy(sampled(coil_images(shape), PATHS))
    samples[:, 3] = torch.nan
    mask, maps = (torch.arange(len(PATHS)) != 3)[:, None], coil_sensitivities(4, shape, 0)
    given = gadgets.reconstruct(samples, mask, maps, trajectory=torch.tensor(PATHS), **QUICK)
    assert isinstance(given.image, torch.Tensor) and error(given, head(shape)) < 0.1

    paths, volume = golden_spokes(75), torch.stack([TRUTH, TRUTH.T / 2, TRUTH.flip(0)])
    stack = to_kspace(torch.from_numpy(sampled(volume, paths)), (0,))
    assert error(gadgets.reconstruct(stack[None], trajectory=paths, **QUICK), volume) < 0.1


@pytest.mark.parametrize(
    ("trajectory", "options", "words"),
    [
        (np.where(PATHS > 0.49, np.nan, PATHS), {}, "NaN"),
        (PATHS[:, 1:], {}, "one point for each sample"),
        (PATHS[1:], {}, "one point for each sample"),
        (PATHS * 1e9, {}, "past the limit"),
        (PATHS * 1e3, {"matrix": SIDE}, "does not fit a matrix"),
        (PATHS * 0, {"matrix": SIDE}, "does not fit a matrix"),
        (PATHS, {"trajectory_unit": "cycles"}, "does not fit a matrix"),
        (PATHS, {"matrix": 2000}, "1024"),
        (PATHS * (1, 0), {"matrix": SIDE}, "along one line"),
        (PATHS[..., [0, 1, 0]], {}, "fully 3D"),
        (PATHS[..., 0], {}, "cannot be used"),
        ("radial", {}, "cannot be used"),
    ],
)
def test_bad_trajectories_are_refused_with_their_cause(trajectory, options, words):
    with pytest.raises(InputError, match=words):
        gadgets.reconstruct(SAMPLES, trajectory=trajectory, **options)


@pytest.mark.parametrize("config", ["wavelet", "real_valued", "rician"])
def test_the_other_configs_take_spokes_too(config):
    samples = sampled(TRUTH[None] + 0j, PATHS)
    result = gadgets.reconstruct(samples, trajectory=PATHS, config=config, views=1, **QUICK)
    assert error(result, TRUTH) < 0.15 and result.energy == sorted(result.energy, reverse=True)
