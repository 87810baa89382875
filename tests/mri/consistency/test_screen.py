import pytest
import torch

from gadgets.mri.consistency.screen import screen
from tests.mri.consistency.scans import MASKS, SHAPE, scan, screened, with_spike
from tests.synthetic import head, random_complex

Y, X = torch.meshgrid(*(torch.linspace(-1, 1, size) for size in SHAPE), indexing="ij")
PICTURES = {
    "head": head(SHAPE),
    "head beyond the field of view": head((160, 130))[32:128, 25:105],
    "point": ((Y - 0.3).abs() < 0.011) & ((X + 0.2).abs() < 0.013),
    "two points": ((Y.abs() - 0.5).abs() < 0.011) & (X.abs() < 0.013),
    "box": (Y.abs() < 0.5) & (X.abs() < 0.5),
    "disc": Y**2 + X**2 < 0.7,
    "tagged": head(SHAPE) * (1 + torch.cos(30 * X)) * (1 + torch.cos(25 * Y)),
    "echo off the centre": head(SHAPE) * torch.exp(20j * X + 30j * Y),
    "nothing": 0 * X,
}


@pytest.mark.parametrize("picture", PICTURES)
@pytest.mark.parametrize(("coils", "noise"), [(1, 0.003), (4, 0), (8, 0.003), (8, 0.5)])
def test_a_clean_scan_is_left_alone(picture, coils, noise):
    for mask in MASKS:
        kspace = scan(mask, coils, noise, PICTURES[picture])[:, None]
        found = screen(kspace, MASKS[mask][None])
        assert (found.spikes, found.lines, found.seams) == ([], [], []), mask
        assert found.kspace is kspace


@pytest.mark.parametrize("coils", [1, 2, 4, 8])
@pytest.mark.parametrize("offset", [0, 1])
def test_the_echo_of_an_object_that_fills_the_field_of_view_is_no_damage(coils, offset):
    body = 0.7 + 0.3 * PICTURES["head beyond the field of view"]
    for acceleration in (2, 3, 4, 6):
        rows = (torch.arange(96)[:, None] - 48 - offset) % acceleration == 0
        found = screened(scan("full", coils, 0.002, body) * rows)
        assert (found.spikes, found.lines, found.seams) == ([], [], []), acceleration


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 4, 64), (1, 64, 4), (1, 8, 16), (3, 3, 16)])
@pytest.mark.parametrize("value", [0, 1, torch.nan])
def test_tiny_empty_and_broken_scans_pass(shape, value):
    kspace = random_complex(3, *shape) * value
    for mask in (torch.ones(shape, dtype=torch.bool), torch.zeros(shape, dtype=torch.bool)):
        assert screen(kspace, mask).kspace is kspace


def test_the_findings_do_not_depend_on_the_number_of_threads():
    damaged = with_spike(scan(coils=16), 51, 44.5)
    damaged[:, 44] *= 1j
    results, threads = [], torch.get_num_threads()
    try:
        for count in (1, 1, 3):
            torch.set_num_threads(count)
            results.append(screened(damaged))
    finally:
        torch.set_num_threads(threads)
    first, again, other = results
    assert torch.equal(first.kspace, again.kspace)
    assert [s.x for s in other.spikes] == [44.5] and [n.place for n in other.lines] == [(0, 44)]
    assert (first.kspace - other.kspace).norm() < 1e-4 * first.kspace.norm()
