import pytest
import torch

from tests.mri.consistency.scans import CENTRE, MASKS, error, scan, screened, with_spike


@pytest.mark.parametrize("mask", sorted(set(MASKS) - {"samples"}))
@pytest.mark.parametrize("coils", [1, 4, 20])
@pytest.mark.parametrize("x", [45, 34.5])
def test_a_spike_near_the_centre_is_replaced_and_the_mask_stays(mask, coils, x):
    clean = scan(mask, coils)
    damaged = with_spike(clean, CENTRE + 3, x)
    before, found = damaged.clone(), screened(damaged)
    assert [(spike.y, spike.x) for spike in found.spikes] == [
        (CENTRE + 3, pytest.approx(x, abs=0.1))
    ]
    assert error(found, clean) < 0.15 * float((damaged - clean).norm() / clean.norm())
    assert torch.equal(found.mask[0], MASKS[mask]) and torch.equal(damaged, before)
    assert not found.lines and not found.seams


@pytest.mark.parametrize(
    ("y", "x", "size", "channel"),
    [
        (CENTRE, 40, 0.3, None),
        (CENTRE, 43, 0.3, 2),
        (CENTRE - 1, 41.5, 1000, None),
        (CENTRE + 30, 12.33, 0.05, 0),
        (0, 0, 0.5, None),
        (93, 79, 0.5, None),
    ],
)
def test_a_spike_is_found_anywhere_and_at_any_size(y, x, size, channel):
    clean = scan()
    found = screened(with_spike(clean, y, x, size, channel))
    assert [spike.y for spike in found.spikes] == [y] and error(found, clean) < 0.02


def test_many_spikes_are_all_found():
    clean = damaged = scan()
    places = [(y, 5 + 17 * y % 70 + y % 2 / 2) for y in range(3, 96, 3)] + [(51, 20), (50, 44)]
    for y, x in places:
        damaged = damaged + with_spike(clean, y, x, 0.1 + y % 7 / 10) - clean
    found = screened(damaged)
    assert sorted((s.y, round(2 * s.x) / 2) for s in found.spikes) == sorted(places)
    assert error(found, clean) < 0.015


def test_a_burst_is_one_spike():
    clean = damaged = scan()
    for number, x in enumerate((55, 55.5, 56, 56.5, 57)):
        damaged = damaged + (with_spike(clean, 54, x) - clean) * 1j**number**2
    found = screened(damaged)
    assert [spike.y for spike in found.spikes] == [54] and error(found, clean) < 0.015


def test_among_single_samples_only_a_spike_outside_the_centre_leaves_the_mask():
    clean = scan("samples")
    x = int(MASKS["samples"][20].nonzero()[3])
    found = screened(with_spike(with_spike(clean, 20, x), CENTRE + 2, 43))
    assert (found.mask[0] ^ MASKS["samples"]).nonzero().tolist() == [[20, x]]
    assert len(found.spikes) == 2 and error(found, clean) < 0.02


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_units_do_not_matter(scale):
    damaged = with_spike(scan(), 51, 45)
    found = screened(damaged * scale)
    torch.testing.assert_close(found.kspace / scale, screened(damaged).kspace, atol=1e-3, rtol=0)
