from itertools import pairwise

import pytest
import torch

import gadgets
from gadgets.mri.fourier import to_kspace
from gadgets.mri.masks import cartesian_mask, radial_mask
from gadgets.mri.metrics import psnr
from gadgets.solver.architectures import RicianNetwork, UNet
from gadgets.solver.fidelity import Effort
from gadgets.solver.loop import Run
from gadgets.solver.measurements.cartesian import CartesianSampling
from gadgets.solver.network import NetworkDenoiser
from gadgets.solver.problem import Problem
from gadgets.solver.reconstruction import solve
from gadgets.solver.rician import RicianRun
from gadgets.solver.settings import Settings, network_free
from gadgets.solver.weights import load_weights
from tests.synthetic import array_scan, batch_problem, head, random_complex

BAD_NETWORKS = {
    "noise": lambda image, *_: (random_complex(*image.shape), None),
    "nan": lambda image, *_: (image * torch.nan, None),
    "infinity": lambda image, *_: (image + torch.inf, None),
    "gain": lambda image, *_: (image * 1e6, None),
    "overflow": lambda image, *_: (image * 1e30, None),
}


@pytest.fixture(scope="module")
def network():
    return load_weights("default", torch.device("cpu")).network


def never_rises(certificate):
    return all(after <= before for before, after in pairwise(certificate.energy))


def quality(solution, scan):
    return psnr(solution.images[0, 0].abs(), scan.truth)


@pytest.mark.parametrize("check", ["descent", "proposition"])
@pytest.mark.parametrize("name", BAD_NETWORKS)
def test_the_energy_never_rises_whatever_the_network_returns(name, check):
    settings = Settings(check=check, iterations=4)
    problem = array_scan().problem(settings)
    run = Run(problem, settings, NetworkDenoiser(BAD_NETWORKS[name], problem))
    run.follow_schedule()
    [certificate] = run.certificates()
    assert never_rises(certificate) and certificate.energy[-1] < certificate.energy[0]
    assert not any(certificate.accepted)
    assert float(problem.energy.at(run.result()).value) == pytest.approx(
        certificate.energy[-1], 1e-4
    )


def test_without_the_check_a_bad_network_does_raise_the_energy():
    settings = Settings(variant="fidelity_network_prior", iterations=2)
    solution = solve(array_scan().problem(), settings, BAD_NETWORKS["noise"])
    assert not never_rises(solution.certificates[0])


def test_a_rejected_network_gives_the_wavelet_image_and_a_warning():
    scan, settings = array_scan(), Settings()
    problem = scan.problem()
    solution = solve(problem, settings, BAD_NETWORKS["noise"])
    [certificate] = solution.certificates
    assert certificate.stop_reason == "fallback" and "rejected 8 of" in certificate.warnings[0]
    assert never_rises(certificate) and not any(certificate.accepted)
    assert solution.images.equal(solve(problem, network_free(settings), None).images)
    zero_filled = problem.zero_filled[0, 0].abs()
    assert quality(solution, scan) > psnr(zero_filled, scan.truth) + 3


def test_the_network_beats_wavelets_and_the_check_costs_little(network):
    scan = array_scan((96, 96), mask=radial_mask((96, 96), 0.25))
    checked = solve(scan.problem(), Settings(), network)
    unchecked = solve(scan.problem(), Settings(variant="fidelity_network_prior"), network)
    wavelets = solve(scan.problem(), network_free(Settings()), None)
    assert never_rises(checked.certificates[0]) and sum(checked.certificates[0].accepted) >= 8
    assert quality(checked, scan) > quality(unchecked, scan) - 0.2
    assert quality(checked, scan) > quality(wavelets, scan) + 0.3


@pytest.mark.parametrize("noise", [0.05, 0.15])
def test_the_check_does_not_starve_a_noisy_scan(network, noise):
    scan = array_scan((96, 96), noise=noise)
    checked = solve(scan.problem(), Settings(), network)
    unchecked = solve(scan.problem(), Settings(variant="fidelity_network_prior"), network)
    assert checked.certificates[0].stop_reason == "schedule"
    assert quality(checked, scan) > quality(unchecked, scan) - 0.2


def test_views_help_and_stay_stable_without_the_check():
    truth, mask = head((96, 96)), cartesian_mask((96, 96), 0.25)
    options = {"config": "real_valued", "variant": "fidelity_network_prior"}
    one, four = (
        psnr(gadgets.reconstruct(to_kspace(truth), mask, views=views, **options).image.abs(), truth)
        for views in (1, 4)
    )
    assert four > one


def test_running_on_reaches_a_critical_point(network):
    stationarities = []
    for limit in (0, 3, 3000):
        settings = Settings(critical_iterations=limit, tolerance=2e-6)
        [certificate] = solve(
            array_scan((32, 32)).problem(settings), settings, network
        ).certificates
        assert never_rises(certificate)
        assert certificate.stop_reason == {0: "schedule", 3: "iteration_limit"}.get(
            limit, "critical_point"
        )
        stationarities.append(certificate.stationarity)
    assert stationarities[-1] <= 2e-6 < 1e-4 < stationarities[0]


def test_an_image_does_not_depend_on_its_batch(network):
    scans = [array_scan(noise=noise, seed=seed) for seed, noise in enumerate((0.03, 0.003, 0.01))]
    settings = Settings()

    def fails_on_the_noisiest(image, level, noise, memory):
        estimate, memory = network(image, level, noise, memory)
        return torch.where(noise.view(-1, 1, 1) > 0.02, torch.nan, estimate), memory

    together = solve(batch_problem(scans, settings), settings, fails_on_the_noisiest)
    assert [item.stop_reason == "fallback" for item in together.certificates] == [
        True,
        False,
        False,
    ]
    for scan, image in zip(scans, together.images, strict=True):
        alone = solve(scan.problem(), settings, fails_on_the_noisiest).images[0]
        assert (image - alone).norm() < 1e-3 * alone.norm()


@pytest.mark.parametrize(
    "options", [{}, {"check": "proposition"}, {"views": 2}, {"real_valued": True}, {"sigma": 0.1}]
)
def test_no_iteration_reads_a_value_or_strays_from_the_device(options):
    """Meta tensors have no values and mix with no other device, so either fault raises."""
    settings = Settings(iterations=1, **options)
    kspace = torch.empty(2, 3, 16, 17, dtype=torch.complex64, device="meta")
    levels = torch.empty(2, device="meta")
    problem = Problem(
        CartesianSampling(radial_mask((16, 17), 0.4)).measurement(kspace, kspace[:, None]),
        levels,
        settings,
        levels,
    )
    problem.extra_effort = Effort(levels.int(), 1, levels)  # read once, before the first iteration
    denoiser = NetworkDenoiser(UNet().to("meta"), problem, settings.views)
    if settings.sigma:
        rician = RicianNetwork().to("meta")
        run = RicianRun(problem, settings, denoiser, True, None, rician, levels)
    else:
        run = Run(problem, settings, denoiser)
    with torch.no_grad():
        run.follow_schedule()
    assert problem.restore(run.result()).is_meta
    with pytest.raises((NotImplementedError, RuntimeError), match="meta"):
        run.certificates()
