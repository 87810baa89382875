import pytest
import torch
from skimage import metrics as reference

from gadgets.errors import InputError
from gadgets.mri import masks, metrics
from tests.synthetic import head, random_complex

PATTERNS = [masks.cartesian_mask, masks.radial_mask, masks.gaussian_mask]


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("ratio", [0.1, 0.33, 0.5, 1.0])
def test_masks_meet_their_ratio_and_hold_the_centre(pattern, ratio):
    mask = pattern((97, 128), ratio, seed=1, calibration=8)
    assert mask.float().mean() == pytest.approx(ratio, abs=0.012)
    assert mask[44:52, 60:68].all()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_seed_decides_the_mask(pattern):
    first, again, other = (pattern((64, 64), 0.3, seed) for seed in (1, 1, 2))
    assert first.equal(again) and not first.equal(other)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("ratio", [0, -1, 20, float("nan")])
def test_an_impossible_ratio_is_refused(pattern, ratio):
    with pytest.raises(InputError, match="sampling ratio"):
        pattern((32, 32), ratio)


def test_a_regular_mask_takes_every_nth_row_and_the_centre():
    assert masks.regular_mask((12, 3), 4, 2)[:, 0].nonzero().flatten().tolist() == [2, 5, 6, 10]


def test_metrics_equal_scikit_image():
    truth = head()
    image = truth + 0.05 * random_complex(*truth.shape).real
    pair = (truth.double().numpy(), image.double().numpy())
    expected_ssim = reference.structural_similarity(
        *pair, data_range=1, gaussian_weights=True, use_sample_covariance=False
    )
    assert metrics.ssim(image, truth) == pytest.approx(expected_ssim)
    assert metrics.psnr(image, truth) == pytest.approx(reference.peak_signal_noise_ratio(*pair))
    assert metrics.rlne(image, truth) == pytest.approx(reference.normalized_root_mse(*pair))


def test_object_psnr_ignores_scale_and_air():
    truth = head()
    image = truth + 0.02 * random_complex(*truth.shape).real
    changed = torch.where(truth > 0.1, 7 * image, 5.0)
    assert metrics.object_psnr(changed, truth) == pytest.approx(metrics.object_psnr(image, truth))
