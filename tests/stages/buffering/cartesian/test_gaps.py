"""Lost rows are told from skipped ones."""

import numpy as np
import pytest

from gadgets.mrd.arrays import scan_from_kspace
from gadgets.stages.buffering.cartesian.gaps import doubt_about_gaps
from gadgets.stages.buffering.cartesian.grid import Grid

ROWS = np.arange(128) - 64
BLOCK = (ROWS >= -12) & (ROWS < 12)


def doubt(mask):
    mask = np.atleast_2d(mask)
    grid = Grid(scan_from_kspace(np.ones((1, 1, *mask.shape, 2), np.complex64))[0], 0)
    positions = list(map(tuple, np.argwhere(mask).tolist()))
    return doubt_about_gaps(positions, grid, (len(mask) // 2, 64))


def test_sampling_patterns_have_no_gaps():
    random = np.random.default_rng(0)
    for step in range(2, 9):
        lattices = [offset == ROWS % step for offset in range(step)]
        uneven = np.isin(ROWS + 64, np.rint(np.arange(0, 128, 1.23 * step)))
        densities = [1 / step, 3 / step * (1 - np.abs(ROWS) / 65) ** 2]
        drawn = [random.random(128) < density for density in densities for _ in range(20)]
        two_densities = (ROWS % (2 * step) == 0) | ((ROWS % step == 0) & (np.abs(ROWS) < 40))
        with_block = [mask | BLOCK for mask in (*lattices, uneven, two_densities, *drawn)]
        for mask in (*lattices, *with_block):
            assert doubt(mask) is None
            assert doubt(mask & (ROWS > -32)) is None


@pytest.mark.parametrize(
    ("step", "first", "last", "words"),
    [
        (1, 64, 64, "centre of k-space is missing (row 64)"),
        (3, 60, 70, "centre of k-space is missing (rows 60 to 70)"),
        (1, 20, 20, "lines are missing (row 20)"),
        (1, 70, 100, "lines are missing (rows 70 to 100)"),
        (4, 20, 40, "lines are missing (rows 17 to 43)"),
        (2, 55, 58, "lines are missing (rows 55 to 58)"),
    ],
)
def test_lost_rows_are_named(step, first, last, words):
    mask = (ROWS % step == 0) | BLOCK
    mask[first : last + 1] = False
    assert words in doubt(mask)


def test_lost_partitions_are_named():
    mask = np.tile(ROWS % 2 == 0, (32, 1))
    assert doubt(mask) is None
    mask[8:11] = False
    assert "partitions 8 to 10" in doubt(mask)
