"""The solver's own kernels, and whole reconstructions with and without any."""

import pytest
import torch

import gadgets
from gadgets.kernels import library as loading
from gadgets.kernels.library import library
from gadgets.mri.compiled import CompiledEncoding, Pattern
from gadgets.mri.masks import gaussian_mask, regular_mask
from gadgets.solver.cells import changed, to_planes
from gadgets.solver.fidelity import Effort, fidelity, newton_step
from tests.kernels.conftest import reload
from tests.stages.recon.scenes import SHAPE, folded, full_scan
from tests.synthetic import array_scan, random_complex

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.mark.parametrize("shape", [(1, 1), (8, 16), (13, 7), (30, 41)], ids=str)
@pytest.mark.parametrize("remembers", [True, False])
def test_the_networks_way_in_and_out_is_torchs(shape, remembers):
    image = random_complex(2, *shape)
    previous = random_complex(2, *shape, seed=1) if remembers else None
    constants, exact = torch.tensor([[0.1, 0.2], [0.3, 0.4]]), image.to(torch.complex128)
    planes = to_planes(image, previous, constants)
    torch.testing.assert_close(planes, to_planes(exact, previous, constants).float())
    changes = planes[:, :8]
    torch.testing.assert_close(changed(image, changes), changed(exact, changes).to(image.dtype))


@pytest.mark.parametrize("mask", [None, gaussian_mask((64, 56), 0.3)], ids=["lines", "points"])
def test_conjugate_gradients_are_torchs_and_leave_their_start_alone(mask):
    start = array_scan(mask=mask).problem().start
    image, gradient = start.image.clone(), start.gradient.clone()
    given = torch.tensor([0.05]), Effort(torch.tensor([3]), 5, torch.zeros(1))
    exact = fidelity(start.energy.at(image.to(torch.complex128)), *given)
    torch.testing.assert_close(fidelity(start, *given), exact.to(image.dtype))
    assert torch.equal(start.image, image)
    assert torch.equal(start.gradient, gradient)


@pytest.mark.parametrize(("width", "sets"), [(48, 1), (50, 1), (48, 2)])
def test_each_row_stops_where_it_does_in_torch(width, sets):
    maps, mask = random_complex(2, sets, 5, 21, width) / 3, regular_mask((width, 1), 4, 8).T
    maps[..., :3, :] = 0
    encoding = CompiledEncoding(maps, Pattern.of(mask))
    assert (encoding._encoder.lattice is not None) == (width == 48 and sets == 1)
    gradient = random_complex(2, sets, 21, width, seed=1) * torch.logspace(-4, 0, 21)[:, None]
    effort = Effort(torch.tensor([3, 9]), 7, torch.tensor([0.01, 1.0]))
    found, exact = (
        newton_step(encoding, 0 * given, given, torch.tensor([0.05, 0.2]), effort)
        for given in (gradient, gradient.to(torch.complex128))
    )
    assert (found - exact).abs().max() < 1e-4 * exact.abs().max()
    # The faintest rows were solved well enough before their first step.
    assert not found[..., :3, :].any() and found[..., -1, :].all()


SCANS = {
    "lines": lambda: full_scan() * regular_mask(SHAPE, 4, 16),
    "points": lambda: full_scan() * gaussian_mask(SHAPE, 0.3),
    "folded": lambda: folded(full_scan(), 72) * regular_mask((72, SHAPE[1]), 2, 16),
}


@pytest.mark.parametrize("scan", SCANS)
def test_torch_alone_gives_the_same_image_energy_and_estimate(scan, monkeypatch):
    kspace = SCANS[scan]()
    compiled = gadgets.reconstruct(kspace)
    monkeypatch.setenv("CSMRI_KERNELS", "off")
    reload()
    assert library().functions is None
    plain = gadgets.reconstruct(kspace)
    assert 0 < (compiled.image - plain.image).norm() < 1e-3 * plain.image.norm()
    assert compiled.accepted == plain.accepted
    assert compiled.energy == pytest.approx(plain.energy, rel=1e-3)
    assert compiled.error_estimate == pytest.approx(plain.error_estimate, rel=0.01)


def test_a_build_of_another_source_is_not_loaded(monkeypatch):
    monkeypatch.setattr(loading, "library_name", lambda instructions: f"{instructions}_0123")
    reload()
    assert library().functions is None
    assert "install g++" in library().state
