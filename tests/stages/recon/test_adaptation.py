"""One setting copes with what real scans bring: few central lines, folds, uneven noise, ghosts."""

from random import Random

import numpy as np
import pytest
import torch

import gadgets
from gadgets.mri.compiled import CompiledEncoding
from gadgets.mri.encoding import CartesianEncoding
from gadgets.mri.fourier import to_image
from gadgets.mri.masks import regular_mask
from gadgets.mri.metrics import object_error
from gadgets.tools.training.flaws import ghosts
from tests.stages.recon.scenes import SHAPE, attempt, folded, full_scan, reference
from tests.synthetic import head, random_complex


@pytest.mark.parametrize(("acceleration", "lines"), [(2, 6), (3, 8), (4, 12), (4, 16)])
def test_a_fold_is_found_with_few_central_lines(acceleration, lines):
    kspace, mask = folded(full_scan(coils=12), 72), regular_mask((72, 96), acceleration, lines)
    result, error = attempt(kspace, mask)
    assert result.meta["CSMRI_MapSets"] == ["2"]
    assert error < 0.7 * object_error(reference(kspace * mask), reference(kspace))


def test_a_second_calibration_pays_with_few_lines():
    kspace, mask = folded(full_scan(coils=12), 72), regular_mask((72, 96), 3, 8)
    assert attempt(kspace, mask)[1] < 0.95 * attempt(kspace, mask, second_pass=False)[1]


@pytest.mark.parametrize("coils", [8, 24])
def test_one_noisy_channel_does_not_spoil_a_scan_without_noise_lines(coils):
    kspace, mask = full_scan(coils), regular_mask(SHAPE, 2, 24)
    noisy = kspace.clone()
    noisy[3] += 0.15 * random_complex(*SHAPE, seed=9)
    result = gadgets.reconstruct(noisy * mask)
    assert object_error(result.image.abs(), reference(kspace)) < 2.5 * attempt(kspace, mask)[1]
    assert result.warnings == []


def test_correlated_noise_is_whitened_and_the_shading_kept():
    mixing = torch.eye(8) + 0.9 * random_complex(8, 8, seed=2)
    noise = 0.004 * torch.einsum("ab,byx->ayx", mixing, random_complex(8, *SHAPE, seed=3))
    kspace, mask = full_scan(noise=0) + noise, regular_mask(SHAPE, 4, 24)
    result, error = attempt(kspace, mask)
    as_white = attempt(kspace, mask, noise_level=float(noise.abs().square().mean().sqrt()))[1]
    assert error < 0.9 * as_white
    assert float(result.image.abs().max() / reference(kspace).max()) == pytest.approx(1, abs=0.05)


def test_a_dead_channel_and_a_copied_one_do_no_harm():
    kspace, mask = full_scan(), regular_mask(SHAPE, 3, 24)
    odd = torch.cat([kspace, kspace[:1], 0 * kspace[:1]])
    assert attempt(odd, mask)[1] < 1.3 * attempt(kspace, mask)[1]


def test_ghosts_leave_the_image_no_worse_than_full_sampling_would():
    clean = full_scan(noise=0)
    kspace = full_scan() + ghosts(Random(1), to_image(clean).mT, clean.mT).mT
    image = gadgets.reconstruct(kspace * regular_mask(SHAPE, 2, 24)).image.abs()
    worst = object_error(reference(kspace), reference(clean))
    assert object_error(image, reference(clean)) < 1.6 * worst


def test_a_hard_scan_gets_more_steps_than_an_easy_one(monkeypatch):
    steps = []
    # The kernel takes all its steps in one call; its twin takes the same ones one by one.
    monkeypatch.setattr("gadgets.solver.fidelity.suits", lambda *tensors: False)
    for kind in (CartesianEncoding, CompiledEncoding):
        monkeypatch.setattr(
            kind, "normal", lambda *given, normal=kind.normal: steps.append(1) or normal(*given)
        )
    counts = []
    for acceleration in (2, 8):
        steps.clear()
        kspace = full_scan(noise=0.015) * regular_mask(SHAPE, acceleration, 16)
        gadgets.reconstruct(kspace, error_estimate=False, iterations=8)
        counts.append(len(steps))
    assert counts[1] > 1.5 * counts[0]


def test_small_spots_keep_their_contrast():
    picture, mask = head(SHAPE), regular_mask(SHAPE, 4, 24)
    spots = torch.zeros(SHAPE)
    places = [(row, column) for row in (37, 51, 66) for column in (36, 47, 58)]
    for row, column in places:
        spots[row : row + 3, column : column + 3] = 0.3
    plain, spotted = (
        gadgets.reconstruct(full_scan(picture=image) * mask).image.abs()
        for image in (picture, picture * (1 + spots))
    )
    kept = [
        float(
            (spotted - plain)[y : y + 3, x : x + 3].sum()
            / (0.3 * picture[y : y + 3, x : x + 3].sum())
        )
        for y, x in places
    ]
    assert np.median(kept) > 0.88
