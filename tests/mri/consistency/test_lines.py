import cmath

import pytest
import torch

from gadgets.mri.fourier import frequencies
from tests.mri.consistency.scans import CENTRE, MASKS, error, scan, screened
from tests.synthetic import random_complex


def cures(found):
    assert not found.spikes and not found.seams
    return {line.place[1]: line.cure for line in found.lines}


@pytest.mark.parametrize("gain", [1j, -1, 2, 0.4 * cmath.exp(1j)])
@pytest.mark.parametrize("row", [CENTRE, CENTRE - 4, CENTRE + 7])
def test_a_wrong_gain_or_phase_is_undone(gain, row):
    clean, damaged = scan(), scan()
    damaged[:, row] *= gain
    found = screened(damaged)
    assert cures(found) == {row: "rescaled"}
    assert found.lines[0].gain == pytest.approx(gain, rel=0.1) and error(found, clean) < 0.02


def test_a_wrong_phase_shows_between_lines_that_are_three_apart():
    damaged = scan()
    damaged[:, CENTRE + 12] *= 1j
    assert cures(screened(damaged)) == {CENTRE + 12: "rescaled"}


def test_swapped_and_empty_central_lines_are_predicted_and_leave_no_hole():
    clean, damaged = scan(), scan()
    damaged[:, [44, 53]] = clean[:, [53, 44]]
    found = screened(damaged)
    assert cures(found) == {44: "predicted", 53: "predicted"} and error(found, clean) < 0.03
    assert torch.equal(found.mask[0], MASKS["lattice"])

    damaged = scan()
    damaged[:, 49] = 0.005 * random_complex(8, 80)
    found = screened(damaged)
    assert cures(found) == {49: "predicted"} and error(found, clean) < 0.05


@pytest.mark.parametrize("coils", [1, 8])
def test_a_line_with_interference_is_dropped(coils):
    clean, damaged = scan(coils=coils), scan(coils=coils)
    damaged[:, 78] += 0.3 * random_complex(coils, 80)
    found = screened(damaged)
    assert cures(found) == {78: "dropped"} and not found.mask[0, 78].any()
    assert error(found, clean) == 0


def test_motion_is_named_where_it_begins_and_ends_and_nothing_is_changed():
    damaged = scan()
    down, across = (frequencies(size, damaged.device) for size in damaged.shape[1:])
    damaged[:, 52:64] *= torch.exp(2j * torch.pi * (4 * down[52:64, None] + across))
    found = screened(damaged)
    assert sorted(found.seams) == [((0, 51), (0, 52)), ((0, 63), (0, 66))]
    assert torch.equal(found.kspace[:, 0], damaged)


def test_a_good_line_between_two_bad_ones_is_not_changed():
    clean, damaged = scan(), scan()
    damaged[:, [51, 53]] *= 1j
    found = screened(damaged)
    assert {51, 53} <= set(cures(found)) and torch.equal(found.kspace[:, 0, 52], clean[:, 52])


def test_central_lines_are_named_when_every_line_has_another_phase():
    damaged = scan() * random_complex(96, 1).sgn()
    found = screened(damaged)
    assert set(cures(found).values()) == {"kept"} and set(range(44, 53)) <= set(cures(found))
    assert torch.equal(found.kspace[:, 0], damaged)


def test_one_line_in_five_may_be_bad():
    damaged, rows = scan("full"), range(33, 64, 5)
    for row in rows:
        damaged[:, row] *= cmath.exp(1j * (1 + row % 4))
    found = screened(damaged)
    assert cures(found) == dict.fromkeys(rows, "rescaled") and error(found, scan("full")) < 0.02
