"""Scans that the coils alone nearly unfold get a shorter schedule, and the same image."""

import json

import pytest
import torch

import gadgets
from gadgets.mri.encoding import CartesianEncoding
from gadgets.mri.masks import gaussian_mask, regular_mask
from gadgets.mri.metrics import object_psnr
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.openness import openness, spare_iterations
from tests.synthetic import array_scan, random_complex

SHAPE = (112, 104)


def scan(acceleration, coils=8):
    return array_scan(SHAPE, coils, mask=regular_mask(SHAPE, acceleration, 16))


@pytest.mark.parametrize("share", [0.2, 0.5, 1.0])
def test_with_one_coil_just_the_unmeasured_samples_are_open(share):
    mask = gaussian_mask(SHAPE, share)
    missing = 1 - float(mask.float().mean())
    found = openness(mask, torch.ones(1, 1, *SHAPE, dtype=torch.complex64))
    assert found == pytest.approx(missing + (1 - missing) / 101, abs=0.01)


@pytest.mark.parametrize("acceleration", [2, 3, 4])
def test_openness_is_what_the_eigenvalues_say(acceleration):
    maps, mask = coil_sensitivities(6, SHAPE, 0)[None], regular_mask(SHAPE, acceleration, 16)
    encoding = CartesianEncoding(maps.mT[None], mask.mT[None, :1])
    units = torch.eye(SHAPE[0], dtype=maps.dtype)[:, None, None, None].expand(-1, 1, 1, 104, -1)
    matrices = torch.stack([encoding.normal(unit)[0, 0] for unit in units], -1)
    exact = float((0.01 / (0.01 + torch.linalg.eigvalsh(matrices))).mean())
    assert openness(mask, maps) == pytest.approx(exact, rel=0.15)
    assert openness(mask.mT, maps.mT) == pytest.approx(openness(mask, maps))


def test_coils_help_only_if_they_differ_where_lines_are_skipped():
    sides = torch.zeros(1, 2, *SHAPE, dtype=torch.complex64)
    sides[:, 0, :56] = sides[:, 1, 56:] = 1
    rows = CartesianSampling(regular_mask(SHAPE, 2, 8))
    columns = CartesianSampling(regular_mask(SHAPE[::-1], 2, 8).mT)
    assert spare_iterations(rows, sides) == 2
    assert spare_iterations(columns, sides) == spare_iterations(rows, 0 * sides) == 0


@pytest.mark.parametrize("mask", [gaussian_mask(SHAPE, 0.6), regular_mask(SHAPE, 5)])
def test_random_and_hard_sampling_spare_nothing_however_good_the_coils(mask):
    maps = random_complex(1, 24, *SHAPE)
    maps /= torch.linalg.vector_norm(maps, dim=1)
    assert openness(mask, maps) < 0.16
    assert spare_iterations(CartesianSampling(mask), maps) == 0


@pytest.mark.parametrize("acceleration", [2, 3])
def test_an_easy_scan_takes_six_steps_to_as_good_an_image(acceleration):
    given = scan(acceleration)
    short, whole = (gadgets.reconstruct(given.kspace, easy_iterations=least) for least in (6, 8))
    assert (short.accepted, whole.accepted) == ([True] * 6, [True] * 8)
    scores = [object_psnr(result.image.abs(), given.truth) for result in (short, whole)]
    assert scores[0] > scores[1] - 0.1
    assert short.error_estimate == pytest.approx(whole.error_estimate, rel=0.1)
    assert short.stop_reason == "schedule" and not short.warnings


@pytest.mark.parametrize(
    ("acceleration", "settings", "length"),
    [
        (5, {}, 8),
        (12, {}, 12),
        (2, {"easy_iterations": 7}, 7),
        (2, {"weights": "none", "tolerance": 0}, 8),
        (2, {"iterations": 8}, 8),
        (12, {"iterations": 8}, 8),
        (2, {"iterations": 9}, 9),
    ],
)
def test_the_length_follows_the_scan_unless_it_is_set(acceleration, settings, length):
    kspace = scan(acceleration).kspace
    result = gadgets.reconstruct(kspace, error_estimate=False, **settings)
    assert len(result.accepted) == length
    recorded = json.loads(result.meta["CSMRI_Settings"][0])
    again = {name: value for name, value in recorded.items() if "iterations" in name}
    repeated = gadgets.reconstruct(kspace, error_estimate=False, **settings | again)
    assert torch.equal(repeated.image, result.image)
