import shutil

import pytest
import torch

from benchmarks.peers import Bart
from gadgets.errors import InputError
from gadgets.mri.calibration import calibration_region
from gadgets.mri.compression import coil_signal, coils_worth_keeping, mix_coils, principal_coils
from gadgets.mri.espirit import EspiritSettings, espirit, espirit_planes
from gadgets.mri.espirit.subspace import signal_subspace
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.masks import regular_mask
from gadgets.mri.noise import estimate_noise
from tests.synthetic import array_scan, random_complex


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


def test_a_batch_gives_each_plane_the_maps_that_it_has_alone():
    whole = [full_scan((60, 72), coils=8, noise=noise).kspace for noise in (0.001, 0.03)]
    tall = [full_scan((120, 72), coils=8, noise=noise).kspace for noise in (0.001, 0.02)]
    folded = [to_kspace(to_image(kspace).unflatten(1, (2, 60)).sum(1)) for kspace in tall]
    blocks = resize_centred(torch.stack([whole[0], *folded, whole[1], 0 * whole[0]]), (24, 24))
    coil = principal_coils(coil_signal(blocks[0]))[0][0]
    together = espirit_planes(blocks, (60, 72), EspiritSettings(), coil)
    alone = [espirit(block, (60, 72), EspiritSettings(), coil) for block in blocks]
    assert [len(maps) for maps in alone] == [1, 2, 2, 1, 1] and together.isfinite().all()
    for batched, maps in zip(together[:-1], alone, strict=False):
        assert (batched[: len(maps)] - maps).norm(dim=1).quantile(0.99) < 0.01
        assert not batched[len(maps) :].any()


@pytest.mark.parametrize(("coils", "noise"), [(8, 0.001), (16, 0.005)])
def test_the_narrow_search_finds_the_subspace_of_the_thorough_one(coils, noise):
    block = resize_centred(full_scan(coils=coils, noise=noise).kspace, (24, 24))[None]
    narrow, thorough = (signal_subspace(block, (6, 6), 0.01, x)[0][0].flatten(1) for x in (0, 1))
    assert narrow.shape == thorough.shape and not narrow.equal(thorough)
    assert torch.linalg.svdvals(narrow @ thorough.mH).min() > 0.99


def test_a_subspace_too_large_for_the_narrow_search_is_found_whole():
    block = resize_centred(full_scan(coils=8, noise=0).kspace, (24, 24))
    # Forty points, each with sensitivities of its own, add as many directions to the head's.
    for seed in range(40):
        point = torch.zeros(24, 24)
        point[seed * 7 % 24, seed * 5 % 23] = 1
        block += random_complex(8, 1, 1, seed=seed) * to_kspace(point) * block.abs().max() / 4
    found = [signal_subspace(block[None], (6, 6), 0.01, thorough)[0] for thorough in (0, 1)]
    assert found[0].shape[1] > 80 and found[0].equal(found[1])


@pytest.mark.parametrize(
    ("energies", "kept"),
    [
        ([100] * 4 + [10] * 6 + [0.001] * 22, 10),
        ([1e9] + [100] * 3 + [10] * 6 + [0.001] * 22, 10),  # one loud channel changes nothing
        ([100] * 4 + [10] * 6 + [0.1] * 22, 16),
        ([100] * 12, 12),
        ([100] * 5 + [0] * 27, 8),
        ([0] * 32, 16),
        ([3, 2, 1], 3),
    ],
)
def test_only_coils_that_add_next_to_nothing_go(energies, kept):
    assert coils_worth_keeping(torch.tensor(energies, dtype=torch.float64), 16, 0.003) == kept
