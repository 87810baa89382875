import pytest
import torch

from gadgets.mri.algebra import inner, per_image, sum_powers
from gadgets.mri.wavelets import Wavelet
from gadgets.solver.prior import shrink
from tests.synthetic import random_complex

pytestmark = pytest.mark.usefixtures("kernels")
SHAPES = [(1, 1), (2, 3), (7, 9), (16, 32), (45, 38), (230, 181)]


def wide_range(*shape):
    """Magnitudes over twelve decades, and a zero."""
    values = random_complex(*shape) * 10 ** (2 * random_complex(*shape, seed=9).real - 2)
    values[0, 0, 0, 0] = 0
    return values


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_haar_is_the_matrix_transform(shape):
    wavelet, image = Wavelet(shape, torch.device("cpu")), random_complex(2, 2, *shape)
    for transform in (wavelet.analyse, wavelet.synthesise):
        expected = transform(image.to(torch.complex128)).to(image.dtype)
        torch.testing.assert_close(transform(image), expected, rtol=0, atol=2e-6)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("exponent", [0.1, 0.8, 0.99])
def test_shrinkage_is_torchs_in_float64(shape, exponent):
    values, weight = wide_range(3, 2, *shape), per_image(torch.tensor([1e-3, 0.2, 0.0]))
    expected = shrink(values.to(torch.complex128), weight, exponent).to(values.dtype)
    assert ((shrink(values, weight, exponent) - expected).abs() <= 3e-6 * values.abs()).all()


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_sums_of_the_energy_keep_their_precision(shape):
    values = wide_range(2, 2, *shape)
    exact = values.to(torch.complex128)
    torch.testing.assert_close(inner(values, values), inner(exact, exact), rtol=3e-7, atol=0)
    for exponent in (0.1, 0.8, 1):
        sums = sum_powers(values, exponent), sum_powers(exact, exponent)
        torch.testing.assert_close(*sums, rtol=5e-7, atol=0)


@pytest.mark.parametrize("bad", [torch.nan, torch.inf, 1e30])
def test_what_is_not_finite_spoils_its_own_image_and_no_other(bad):
    values = random_complex(2, 1, 9, 9)
    values[1, 0, 4, 4] = bad
    shrunk = shrink(values, per_image(torch.full((2,), 0.1)), 0.8)
    for sums in (sum_powers(values, 0.8), inner(values, values), sum_powers(shrunk, 0.8)):
        assert sums.isfinite().tolist() == [True, False]
