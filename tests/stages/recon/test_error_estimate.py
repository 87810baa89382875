"""The estimate is near the true error, and warns of just the images that are wrong."""

import pytest
import torch

import gadgets
from gadgets.mri.fourier import blur, to_kspace
from gadgets.mri.masks import cartesian_mask, gaussian_mask, regular_mask
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.solver.measurements.moving import moved_mask
from tests.stages.recon.scenes import SHAPE, attempt, folded, full_scan, reference
from tests.synthetic import head, random_complex


def partial_fourier():
    mask = regular_mask(SHAPE, 3, 24)
    mask[: SHAPE[0] // 4] = False
    return mask


CASES = {
    "lattice": lambda: (full_scan(), regular_mask(SHAPE, 4, 16), {}),
    "columns": lambda: (full_scan(), regular_mask(SHAPE[::-1], 4, 16).T, {}),
    "random lines": lambda: (full_scan(), cartesian_mask(SHAPE, 0.35, 1, 16), {}),
    "random points": lambda: (full_scan(), gaussian_mask(SHAPE, 0.2, 1, 16), {}),
    "partial Fourier": lambda: (full_scan(noise=0.01), partial_fourier(), {}),
    "two sets": lambda: (folded(full_scan(), 72), regular_mask((72, 96), 3, 20), {}),
    "one coil": lambda: (full_scan(coils=1), cartesian_mask(SHAPE, 0.4, 1, 16), {}),
    "no network": lambda: (full_scan(), regular_mask(SHAPE, 4, 16), {"config": "wavelet"}),
    "fully sampled": lambda: (full_scan(noise=0.01), regular_mask(SHAPE, 1), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_is_near_the_true_error(case):
    kspace, mask, options = CASES[case]()
    result, error = attempt(kspace, mask, **options)
    assert error / 1.6 < result.error_estimate < error * 1.6


def test_a_volume_is_estimated_from_some_of_its_planes():
    shape = (40, 48, 28)
    volume = head(shape[:2])[..., None] * torch.hann_window(shape[2] + 2)[1:-1] ** 0.5
    kspace = to_kspace(coil_sensitivities(6, shape) * volume, (1, 2, 3))
    kspace += 0.005 * random_complex(*kspace.shape)
    result, error = attempt(kspace, gaussian_mask(shape[:2], 0.3, 1, 12)[..., None])
    assert error / 1.6 < result.error_estimate < error * 1.6


@pytest.mark.parametrize("acceleration", [12, 20])
def test_a_wrong_image_warns_although_the_check_passed(acceleration):
    result, error = attempt(full_scan(coils=4), regular_mask(SHAPE, acceleration, 12))
    assert error > 0.11
    assert result.stop_reason == "schedule"
    assert any("estimated at" in text and "accelerate less" in text for text in result.warnings)


def test_a_good_image_has_no_warning():
    result, error = attempt(full_scan(), regular_mask(SHAPE, 3, 24))
    assert error < 0.055
    assert result.warnings == []


@pytest.mark.parametrize("coils", [1, 8])
def test_noise_is_not_called_aliasing(coils):
    mask = regular_mask(SHAPE, 2, 24) if coils > 1 else cartesian_mask(SHAPE, 0.7, 1, 24)
    result, error = attempt(full_scan(coils, noise=0.12), mask)
    assert error > 0.11
    assert ["noise" in text and "alias" not in text for text in result.warnings] == [True]


def test_the_estimate_repeats_whatever_the_scale_and_the_map():
    kspace = full_scan() * regular_mask(SHAPE, 4, 16)
    first = gadgets.reconstruct(kspace)
    torch.manual_seed(5)
    assert gadgets.reconstruct(kspace, error_map=True).error_estimate == first.error_estimate
    for scale in (1e-20, 1e20):
        again = gadgets.reconstruct(scale * kspace).error_estimate
        assert again == pytest.approx(first.error_estimate, rel=0.05)


def test_turning_the_estimate_off_changes_no_pixel():
    kspace = full_scan() * regular_mask(SHAPE, 4, 16)
    result = gadgets.reconstruct(kspace, error_estimate=False)
    assert "CSMRI_ErrorEstimate" not in result.meta
    assert torch.equal(result.image, gadgets.reconstruct(kspace).image)


def test_the_map_shows_where_the_error_is_and_how_large():
    kspace = full_scan()
    result, _ = attempt(kspace, regular_mask(SHAPE, 5, 16), error_map=True)
    truth = reference(kspace)
    inside = truth > 0.1 * truth.max()
    found, true = (
        blur(image**2, 0.08).real[inside]
        for image in (result.companions["error_map"].abs(), result.image.abs() - truth)
    )
    assert torch.corrcoef(torch.stack([found, true]))[0, 1] > 0.5
    assert 0.5 < (found.mean() / true.mean()).sqrt() < 2


@pytest.mark.parametrize("size", [96, 101])
@pytest.mark.parametrize("acceleration", [2, 3, 4, 7])
def test_a_moved_lattice_keeps_its_centre_and_density_and_no_other_line(size, acceleration):
    mask = regular_mask((size, 4), acceleration, 15).T
    moved = moved_mask(mask)
    offsets = (torch.arange(size) - size // 2).abs()
    assert moved[:, offsets <= 7].all()
    assert not (moved & mask)[:, offsets > 8].any()
    assert abs(int(moved[0].sum() - mask[0].sum())) <= 2


@pytest.mark.parametrize("first", range(4))
def test_whole_lines_stay_whole_when_they_miss_the_centre(first):
    moved = moved_mask((torch.arange(48) % 4 == first).expand(8, -1))
    assert (moved == moved[0]).all()
