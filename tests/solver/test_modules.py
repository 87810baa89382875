import pytest
import torch

from gadgets.mri.masks import gaussian_mask
from gadgets.solver.certificate import Certificate, combine
from gadgets.solver.check import proposition_check
from gadgets.solver.fidelity import Effort, fidelity
from gadgets.solver.network import from_view, to_view
from gadgets.solver.prior import prior, shrink
from gadgets.solver.shrinkage import invariant_shrinkage
from tests.synthetic import array_scan, random_complex


@pytest.mark.parametrize("exponent", [0.1, 0.5, 0.8, 0.99, 1.0])
@pytest.mark.parametrize("weight", [0.0, 0.003, 0.4])
def test_the_prox_equals_brute_force(exponent, weight):
    given = random_complex(300) * torch.logspace(-3, 0, 300)
    shrunk = shrink(given, torch.tensor(weight), exponent)

    def cost(magnitude):
        return (magnitude - given.abs().double()) ** 2 / 2 + weight * magnitude**exponent

    grid = torch.linspace(0, 1, 4001, dtype=torch.float64)[:, None] * given.abs()
    assert (cost(shrunk.abs().double()) <= cost(grid).amin(0) * (1 + 1e-5) + 1e-12).all()
    torch.testing.assert_close(shrunk, shrunk.abs() * given.sgn())


@pytest.mark.parametrize(("coils", "steps"), [(1, 1), (6, 30)])
@pytest.mark.parametrize("mask", [None, gaussian_mask((64, 56), 0.3)], ids=["lines", "points"])
def test_fidelity_solves_its_subproblem(coils, steps, mask):
    problem = array_scan(coils=coils, mask=mask).problem()
    energy = problem.energy
    anchor = energy.at(random_complex(*problem.start.image.shape))
    effort = Effort(torch.tensor([steps]), steps, torch.zeros(1))
    image = fidelity(anchor, torch.tensor([0.2]), effort)
    slope = energy.at(image).gradient + 0.2 * (image - anchor.image)
    assert slope.norm() < 1e-4 * anchor.gradient.norm()


def test_the_prior_step_lowers_the_energy_as_computed_afresh():
    point = array_scan().problem().start
    for _ in range(5):
        point, before = prior(point), point.value
        assert point.value < before
        torch.testing.assert_close(
            point.energy.at(point.image).value, point.value, rtol=1e-4, atol=0
        )


def test_the_propositions_check_passes_a_short_step_and_fails_a_long_one():
    start = array_scan().problem().start
    downhill = prior(start).image - start.image
    assert proposition_check(start, start.energy.at(start.image + 0.1 * downhill), 0.5)[1]
    assert not proposition_check(
        start, start.energy.at(start.image + random_complex(*downhill.shape)), 0.5
    )[1]


def test_views_differ_and_are_undone():
    images = random_complex(2, 9, 12)
    shown = [to_view(images, view) for view in range(8)]
    assert all(from_view(item, view).equal(images) for view, item in enumerate(shown))
    assert len({item.numpy().tobytes() for item in shown}) == 8


def test_shrinkage_keeps_everything_at_threshold_zero_and_commutes_with_shifts():
    image = random_complex(21, 18)
    torch.testing.assert_close(invariant_shrinkage(image, torch.tensor(0.0)), image)
    shrunk = invariant_shrinkage(image, torch.tensor(0.3))
    assert shrunk.norm() < 0.8 * image.norm()
    torch.testing.assert_close(
        invariant_shrinkage(image.roll(1, 0), torch.tensor(0.3)), shrunk.roll(1, 0)
    )


def test_a_volumes_certificate_adds_energies_and_names_the_gravest_stop():
    planes = [
        Certificate((5.0, 3.0, 2.0), (True, False), "schedule", 0.1, 0.0),
        Certificate((2.0, 1.0), (False,), "fallback", 0.1, 0.0, ("why",)),
    ]
    whole = combine(planes, [3.0, 1.0])
    assert (whole.energy, whole.accepted) == ((7.0, 4.0, 3.0), (True, False))
    assert (whole.stop_reason, whole.warnings) == ("fallback", ("why",))
    assert whole.data_residual == pytest.approx(0.1)
