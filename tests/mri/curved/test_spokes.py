import numpy as np
import pytest

from gadgets.mri.curved.delays import estimate_delays, estimate_eddy_phase
from gadgets.mri.curved.extent import covering_grid
from gadgets.mri.curved.spokes import find_spokes
from gadgets.tools.simulate.curved import interleaves
from tests.curved_scans import SIDE, coil_images, golden_spokes, sampled

PATHS = golden_spokes()
STEPS = PATHS[:, 1] - PATHS[:, 0]


def spokes_of(samples, paths=PATHS):
    return find_spokes(samples.swapaxes(0, 1), paths, SIDE)


@pytest.mark.parametrize("coils", [1, 2, 8])
@pytest.mark.parametrize("delays", [(0, 0, 0), (0.7, -0.4, 0.2), (-2.5, -2, 0)])
def test_delays_are_found(coils, delays):
    matrix = np.array(delays)[[[0, 2], [2, 1]]]
    samples = sampled(coil_images(coils=coils), PATHS + (STEPS @ matrix)[:, None])
    assert estimate_delays(spokes_of(samples)) * 2 * SIDE == pytest.approx(matrix, abs=0.03)


def test_a_phase_that_follows_the_direction_is_found_and_is_no_delay():
    clean = sampled(coil_images(), PATHS)
    phases = STEPS * 2 * SIDE @ (0.3, -0.2)
    fading = np.linspace(1.5, 1, len(PATHS))  # the approach to steady state
    spokes = spokes_of(clean * (fading * np.exp(1j * phases))[:, None])
    assert np.abs(estimate_delays(spokes)).max() * 2 * SIDE < 0.02
    assert estimate_eddy_phase(spokes) == pytest.approx((0.3, -0.2), abs=0.01)
    assert np.abs(estimate_eddy_phase(spokes_of(clean))).max() < 1e-3


def test_the_grid_grows_only_where_the_object_does():
    inside = spokes_of(sampled(coil_images((40, 40)), PATHS))
    assert covering_grid(inside, (SIDE, SIDE)) == (SIDE, SIDE)
    rows, columns = covering_grid(spokes_of(sampled(coil_images((90, 44)), PATHS)), (SIDE, SIDE))
    assert rows >= 64 and columns == SIDE


def test_spirals_and_half_spokes_are_no_spokes():
    for paths in (interleaves(6, SIDE, 1), PATHS[:, SIDE:]):
        assert spokes_of(sampled(coil_images(), paths), paths) is None
