import json
from itertools import pairwise

import numpy as np
import pytest
import torch

import gadgets
from gadgets.mri.fourier import to_image, to_kspace
from gadgets.mri.masks import cartesian_mask, gaussian_mask, radial_mask, regular_mask
from gadgets.mri.metrics import object_psnr, psnr, rlne
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.solver.settings import VARIANTS, Settings, network_free
from gadgets.solver.weights import shipped_weights
from tests.synthetic import array_scan, head, random_complex


@pytest.fixture(scope="module")
def scan():
    return array_scan()


@pytest.fixture(scope="module")
def plain(scan):
    return gadgets.reconstruct(scan.kspace, zero_filled=True, network_share=True)


def zero_filled(kspace):
    return to_image(kspace).abs().square().sum(0).sqrt()


def test_the_image_is_good_in_the_datas_units_and_certified(scan, plain):
    assert psnr(plain.image.abs(), scan.truth) > psnr(zero_filled(scan.kspace), scan.truth) + 5
    assert all(after <= before for before, after in pairwise(plain.energy))
    assert len(plain.energy) == len(plain.accepted) + 1 == 9 and sum(plain.accepted) >= 5
    assert plain.meta["CSMRI_Weights"] == [shipped_weights()["default"]]
    assert json.loads(plain.meta["CSMRI_Settings"][0])["iterations"] == 8
    assert plain.stop_reason == "schedule" and not plain.warnings


@pytest.mark.parametrize("factor", [1e-6, 1e6, 1e-15, 1e15])
def test_the_datas_scale_does_not_change_the_picture(scan, plain, factor):
    scaled = gadgets.reconstruct(scan.kspace.numpy() * factor)
    assert isinstance(scaled.image, np.ndarray)
    assert rlne(torch.from_numpy(np.abs(scaled) / factor), plain.image.abs()) < 2e-3


def test_the_networks_share_is_the_difference_from_the_wavelet_config(scan, plain):
    wavelet = gadgets.reconstruct(scan.kspace, config="wavelet")
    assert not any(wavelet.accepted) and wavelet.meta["CSMRI_Weights"] == ["none"]
    difference = plain.image.abs() - wavelet.image.abs()
    torch.testing.assert_close(
        plain.companions["network_share"].real, difference, atol=1e-3, rtol=0
    )
    assert gadgets.Pipeline("wavelet").nodes[4].build().solver_settings() == network_free(
        Settings()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"config": "best", "views": 2},
        {"weights": "ircnn"},
        *({"variant": name} for name in VARIANTS[1:]),
    ],
)
def test_other_configs_and_variants_beat_zero_filling(scan, options):
    image = gadgets.reconstruct(scan.kspace, **options).image.abs()
    assert psnr(image, scan.truth) > psnr(zero_filled(scan.kspace), scan.truth) + 2


@pytest.mark.parametrize(("shape", "coils"), [((45, 51), 1), ((45, 51), 2), ((33, 40), 24)])
def test_any_size_and_number_of_coils(shape, coils):
    scan = array_scan(shape, coils, mask=cartesian_mask(shape, 0.5, calibration=12))
    result = gadgets.reconstruct(scan.kspace)
    assert psnr(result.image.abs(), scan.truth) > psnr(zero_filled(scan.kspace), scan.truth) + 1.5
    assert ("CSMRI_CompressionKept" in result.meta) == (coils > 16)


def test_a_real_image_gains_from_the_real_valued_config():
    truth, mask = head((96, 96)), gaussian_mask((96, 96), 0.3)
    real, usual = (
        gadgets.reconstruct(to_kspace(truth), mask, config=name, views=1).image
        for name in ("real_valued", "default")
    )
    assert not real.imag.any()
    assert psnr(real.abs(), truth) > psnr(usual.abs(), truth) + 1


def test_fully_sampled_data_are_not_smoothed():
    scan = array_scan(noise=0.05, mask=torch.ones(64, 56, dtype=torch.bool))
    result = gadgets.reconstruct(scan.kspace, maps=scan.maps)
    combined = (scan.maps.conj() * to_image(scan.kspace)).sum(0)
    torch.testing.assert_close(result.image, combined, atol=1e-4, rtol=0)
    assert result.stop_reason == "fully_sampled"
    assert all("is noise" in warning for warning in result.warnings)


def test_given_maps_need_no_normalising(scan):
    shading = 30 * torch.linspace(0.5, 1.5, 56)
    unit, shaded = (
        gadgets.reconstruct(scan.kspace, maps=scan.maps * gain).image for gain in (1, shading)
    )
    assert (shaded * shading - unit).norm() < 2e-3 * unit.norm()


def test_echoes_calibrated_apart_keep_their_phase_difference(scan, plain):
    later = gadgets.reconstruct(scan.kspace * np.exp(0.7j)).image
    assert ((later * plain.image.conj()).angle() - 0.7)[scan.truth > 0.2].abs().max() < 0.02


def test_a_folded_field_of_view_is_unfolded_with_two_sets():
    whole = array_scan((112, 64), 8, 0.002, torch.ones(112, 64, dtype=torch.bool))
    images = to_image(whole.kspace)
    folded = images[:, 24:88] + torch.cat([images[:, 88:], 0 * images[:, :16], images[:, :24]], 1)
    kspace = to_kspace(folded)
    automatic, single = (
        gadgets.reconstruct(kspace, regular_mask((64, 64), 2, 24), sets=sets)
        for sets in ("auto", 1)
    )
    assert automatic.meta["CSMRI_MapSets"] == ["2"]
    scores = [object_psnr(item.image.abs(), zero_filled(kspace)) for item in (automatic, single)]
    assert scores[0] > scores[1] + 3


def test_a_volume_is_solved_plane_by_plane():
    truth = head((32, 40))[..., None] * torch.linspace(0.4, 1, 6)
    kspace = to_kspace(coil_sensitivities(6, truth.shape) * truth, (-3, -2, -1))
    mask = radial_mask((32, 40), 0.4, calibration=14)[..., None]
    result = gadgets.reconstruct(kspace + 0.01 * random_complex(*kspace.shape), mask, iterations=6)
    assert result.image.shape == truth.shape and rlne(result.image.abs(), truth) < 0.12
    assert all(after <= before for before, after in pairwise(result.energy))


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"mask": regular_mask((64, 56), 3, 8)}, "folds the image"),
        (
            {"mask": radial_mask((64, 56), 0.5), "config": "real_valued", "views": 1},
            "turn real_valued off",
        ),
    ],
)
def test_an_image_that_cannot_be_right_carries_a_warning(options, doubt):
    kspace = array_scan(coils=1, mask=options["mask"]).kspace
    assert any(doubt in text for text in gadgets.reconstruct(kspace, **options).warnings)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ([np.ones(5)], {}, "has the shape"),
        (["text"], {}, "no array of numbers"),
        ([np.zeros((8, 8))], {}, "no measured sample"),
        ([np.full((8, 8), np.nan)], {}, "NaN"),
        ([np.ones((8, 9)), np.ones(8)], {}, "mask of shape"),
        ([np.ones((2, 8, 8)), None, np.ones((3, 8, 8))], {}, "maps of shape"),
        ([np.ones((2, 32, 32)), regular_mask((32, 32), 2)], {}, "too little calibration"),
        ([np.ones((8, 8))], {"iteration": 3}, "did you mean 'iterations'"),
        ([np.ones((8, 8))], {"weights": "absent.safetensors"}, "missing"),
        ([np.ones((8, 8))], {"weights": "rician"}, "give it as rician_weights"),
    ],
)
def test_bad_input_is_refused_by_cause(arguments, options, cause):
    with pytest.raises(gadgets.CsmriError, match=cause):
        gadgets.reconstruct(*arguments, **options)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_cuda_without_a_gpu_is_an_error(scan):
    with pytest.raises(gadgets.CsmriError, match="finds no GPU"):
        gadgets.reconstruct(scan.kspace, device="cuda")


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
@pytest.mark.parametrize("config", ["default", "wavelet", "rician"])
def test_the_gpu_gives_the_cpus_image(scan, config):
    on_gpu = gadgets.reconstruct(scan.kspace.cuda(), config=config, device="cuda").image
    on_cpu = gadgets.reconstruct(scan.kspace, config=config, device="cpu").image
    assert on_gpu.is_cuda and rlne(on_gpu.abs().cpu(), on_cpu.abs()) < 0.01
