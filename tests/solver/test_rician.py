from itertools import pairwise

import pytest
import torch

import gadgets
from gadgets.mri.fourier import to_kspace
from gadgets.mri.masks import radial_mask
from gadgets.mri.metrics import psnr
from gadgets.solver.architectures import RicianNetwork
from gadgets.solver.reconstruction import solve
from gadgets.solver.rician import estimate_sigma, rician_mean
from gadgets.solver.settings import Settings
from tests.synthetic import array_scan, head, random_complex

SHAPE, SIGMA = (128, 128), 0.08


def noisy_head(sigma=SIGMA):
    return (head(SHAPE) + sigma * 2**0.5 * random_complex(*SHAPE)).abs()


def test_the_rician_mean_and_its_slope_equal_sampling():
    signal = torch.tensor([0.0, 0.5, 2.0, 30.0], requires_grad=True)
    sampled = (signal + 2**0.5 * random_complex(200_000, 1)).abs().mean(0)
    mean, slope = rician_mean(signal.detach(), torch.tensor(1.0))
    torch.testing.assert_close(mean, sampled, atol=0.01, rtol=0)
    torch.testing.assert_close(
        slope, torch.autograd.grad(sampled.sum(), signal)[0], atol=0.01, rtol=0
    )


@pytest.mark.parametrize("sigma", [0.03, 0.15])
def test_sigma_is_found_in_the_air(sigma):
    found = estimate_sigma(noisy_head(sigma)[None, None], torch.tensor([sigma]))
    assert float(found) == pytest.approx(sigma, rel=0.06)


@pytest.mark.parametrize(("ratio", "sigma"), [(1.0, SIGMA), (1.0, 0), (0.35, SIGMA), (0.35, 0)])
def test_noise_and_its_bias_go_while_the_joint_energy_falls(ratio, sigma):
    truth, noisy = head(SHAPE), noisy_head()
    result = gadgets.reconstruct(
        to_kspace(noisy), radial_mask(SHAPE, ratio), config="rician", sigma=sigma, views=1
    )
    assert all(after <= before for before, after in pairwise(result.energy))
    assert result.stop_reason == "schedule" and any(result.accepted)
    assert psnr(result.image.abs(), truth) > psnr(noisy, truth) + 6
    assert result.image.abs()[truth < 0.01].mean() < 0.3 * SIGMA


@pytest.mark.parametrize(
    ("truth", "sigma", "ratio"),
    [(head((96, 96)), 0.2, 0.3), (head((256, 256))[80:160, 90:170], 0.01, 1.0)],
    ids=["very noisy", "no air"],
)
def test_the_check_lets_a_good_denoiser_through(truth, sigma, ratio):
    kspace = to_kspace((truth + sigma * 2**0.5 * random_complex(*truth.shape)).abs())
    mask = radial_mask(truth.shape, ratio)
    result = gadgets.reconstruct(kspace, mask, config="rician", sigma=sigma, views=1)
    assert all("is noise" in warning for warning in result.warnings)


@pytest.mark.parametrize("gain", [torch.nan, 1e6])
@pytest.mark.parametrize("ratio", [1.0, 0.4])
def test_the_joint_energy_never_rises_with_a_broken_denoiser(gain, ratio):
    broken = RicianNetwork().requires_grad_(False)
    broken.network.tail.weight.fill_(gain)
    scan = array_scan((32, 32), coils=1, noise=0.1, mask=radial_mask((32, 32), ratio))
    solution = solve(scan.problem(), Settings(iterations=3), None, broken)
    [certificate] = solution.certificates
    assert all(after <= before for before, after in pairwise(certificate.energy))
    assert solution.images.abs().max() < 2
    assert "Rician" in certificate.warnings[0]
