"""Image quality against a reference. Both are magnitude images `[..., y, x]`."""

import torch
from torch import Tensor
from torch.nn.functional import conv2d

#: Pixels above this share of the brightest are the object.
OBJECT = 0.1


def psnr(image: Tensor, reference: Tensor, peak: float | None = None) -> float:
    """Peak signal-to-noise ratio in dB; `peak` defaults to the reference's maximum."""
    error = (image.double() - reference.double()).square().mean()
    return float(10 * torch.log10((peak or float(reference.max())) ** 2 / error))


def rlne(image: Tensor, reference: Tensor) -> float:
    """Relative ℓ2-norm error."""
    return float((image.double() - reference.double()).norm() / reference.double().norm())


def ssim(image: Tensor, reference: Tensor, peak: float | None = None) -> float:
    """Mean structural similarity (Wang et al., 2004), with an 11×11 Gaussian window of σ = 1.5."""
    peak = peak or float(reference.max())
    first, second = (x.double().reshape(-1, 1, *x.shape[-2:]) / peak for x in (image, reference))
    taps = torch.exp(-((torch.arange(11, device=first.device).double() - 5) ** 2) / (2 * 1.5**2))
    window = torch.outer(taps, taps)[None, None] / taps.sum() ** 2
    mean_first, mean_second = conv2d(first, window), conv2d(second, window)
    product, squares = mean_first * mean_second, mean_first**2 + mean_second**2
    covariance = conv2d(first * second, window) - product
    variances = conv2d(first**2 + second**2, window) - squares
    luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
    return float((luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)).mean())


def object_psnr(image: Tensor, reference: Tensor) -> float:
    """PSNR where the reference exceeds a tenth of its maximum, after a least-squares rescaling.

    Multi-coil methods differ in scale and in what they leave in the air; this ignores both.
    """
    return psnr(*_fitted_object(image, reference))


def object_error(image: Tensor, reference: Tensor) -> float:
    """`rlne` over the pixels and after the rescaling of `object_psnr`: the true error that
    `CSMRI_ErrorEstimate` estimates."""
    return rlne(*_fitted_object(image, reference))


def _fitted_object(image: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
    inside = reference > OBJECT * reference.max()
    pixels, truth = image[inside].double(), reference[inside].double()
    return pixels * (pixels @ truth) / (pixels @ pixels), truth
