import shutil

import pytest
import torch

from benchmarks.peers import Bart
from gadgets.errors import InputError
from gadgets.mri.calibration import calibration_region
from gadgets.mri.compression import coil_signal, mix_coils, principal_coils
from gadgets.mri.espirit import EspiritSettings, espirit
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.masks import regular_mask
from gadgets.mri.noise import estimate_noise
from tests.synthetic import array_scan


def full_scan(shape=(80, 72), **options):
    return array_scan(shape, mask=torch.ones(shape, dtype=torch.bool), **options)


def maps_of(kspace, lines=24, **settings):
    return espirit(
        resize_centred(kspace, (lines, 24)), kspace.shape[1:], EspiritSettings(**settings)
    )


def agreement(first, second):
    return (first.conj() * second).sum(0).abs()


def unexplained(maps, kspace):
    images = to_image(kspace)
    projected = (maps * (maps.conj() * images).sum(1, keepdim=True)).sum(0)
    return (projected - images).norm() / images.norm()


def test_the_calibration_region_is_the_full_centre():
    mask = regular_mask((64, 50), 4, 13)
    assert calibration_region(mask, (24, 24)) == (slice(26, 39), slice(13, 37))
    mask[:, :21] = False
    assert calibration_region(mask, (24, 24))[1] == slice(21, 45)


@pytest.mark.parametrize("mask", [regular_mask((64, 64), 3, 2), ~regular_mask((64, 64), 64)])
def test_too_little_calibration_is_refused(mask):
    with pytest.raises(InputError, match="too little calibration"):
        calibration_region(mask, (24, 24))


@pytest.mark.parametrize(
    ("shape", "coils", "lines"),
    [((80, 72), 8, 24), ((67, 91), 3, 13), ((64, 64), 8, 8), ((40, 40), 32, 24)],
)
def test_maps_equal_the_true_ones_and_leave_no_hole(shape, coils, lines):
    scan = full_scan(shape, coils=coils, noise=0.005)
    maps = maps_of(scan.kspace, lines, sets="1")
    assert agreement(maps[0], scan.maps)[scan.truth > 0.05].min() > 0.95
    assert agreement(maps[0], scan.maps)[scan.truth > 0.05].median() > 0.999


@pytest.mark.skipif(shutil.which("bart") is None, reason="BART is not installed")
def test_maps_equal_barts():
    scan = full_scan()
    theirs, ours = torch.from_numpy(Bart(scan.kspace.numpy()).calibrate()), maps_of(scan.kspace)
    assert agreement(ours[0], theirs[0])[scan.truth > 0.1].quantile(0.01) > 0.995
    assert unexplained(ours, scan.kspace) < 1.05 * unexplained(theirs, scan.kspace)


def test_only_a_folded_object_gets_a_second_set():
    scan = full_scan((120, 72), coils=8, noise=0.001)
    assert len(maps_of(scan.kspace)) == 1
    folded = to_kspace(to_image(scan.kspace).unflatten(1, (2, 60)).sum(1))
    assert len(maps_of(folded)) == 2
    assert (
        unexplained(maps_of(folded), folded) < 0.03 < unexplained(maps_of(folded, sets="1"), folded)
    )


def test_compression_is_unitary_strongest_first_and_blind_to_a_common_phase():
    kspace = full_scan(coils=12).kspace
    matrix, energies = principal_coils(coil_signal(kspace))
    torch.testing.assert_close(matrix @ matrix.mH, torch.eye(12) + 0j)
    measured = mix_coils(matrix, kspace).abs().square().sum((1, 2))
    torch.testing.assert_close(measured, energies.float(), rtol=1e-3, atol=1e-4)
    assert (energies.diff() <= 0).all()
    torch.testing.assert_close(principal_coils(coil_signal(1j * kspace))[0], matrix)


@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_the_noise_estimate_is_close_even_with_dead_channels(noise):
    scan = array_scan((128, 128), coils=8, noise=noise)
    scan.kspace[:2] = 0
    assert estimate_noise(scan.kspace, scan.mask) == pytest.approx(noise, rel=0.2)
