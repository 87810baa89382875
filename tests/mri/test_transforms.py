import numpy as np
import pytest
import pywt
import torch

from gadgets.mri.algebra import inner
from gadgets.mri.encoding import CartesianEncoding
from gadgets.mri.fourier import resize_centred, to_image, to_kspace
from gadgets.mri.phantoms import coil_sensitivities
from gadgets.mri.wavelets import Wavelet
from tests.synthetic import random_complex

CPU = torch.device("cpu")
SHAPES = [(16, 24), (15, 21), (1, 9)]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_fourier_transform_is_centred_and_unitary(shape):
    flat = torch.ones(shape, dtype=torch.complex64)
    peak = torch.zeros_like(flat)
    peak[shape[0] // 2, shape[1] // 2] = flat.numel() ** 0.5
    torch.testing.assert_close(to_kspace(flat), peak)
    torch.testing.assert_close(to_image(peak), flat)


@pytest.mark.parametrize(("old", "new"), [(4, 7), (5, 8), (7, 4), (8, 5)])
def test_resizing_keeps_the_centre(old, new):
    assert resize_centred(torch.arange(old) + 1, [new])[new // 2] == old // 2 + 1


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize(("sets", "real"), [(1, False), (2, False), (1, True)])
def test_the_adjoint_is_the_adjoint(shape, lines, sets, real):
    mask = random_complex(2, 1 if lines else shape[0], shape[1]).real > 0
    encoding = CartesianEncoding(random_complex(2, sets, 3, *shape), mask, real)
    image = random_complex(2, sets, *shape, seed=1)
    image = image.real + 0j if real else image
    samples = random_complex(2, 3, *shape, seed=2) * encoding.mask
    torch.testing.assert_close(
        inner(encoding.forward(image), samples),
        inner(image, encoding.adjoint(samples)),
        rtol=1e-4,
        atol=1e-4,
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("lines", [False, True])
def test_the_encoding_equals_the_centred_textbook_model(shape, lines):
    mask = random_complex(1, 1 if lines else shape[0], shape[1]).real > 0
    maps, image = coil_sensitivities(4, shape), random_complex(1, 1, *shape)
    encoding = CartesianEncoding(maps[None, None], mask)
    kspace = to_kspace(maps * image) * mask
    torch.testing.assert_close(encoding.forward(image), encoding.samples(kspace))
    assert encoding.normal(image).norm() <= encoding.lipschitz * image.norm()


@pytest.mark.parametrize(("sets", "real"), [(1, False), (2, False), (1, True)])
def test_coils_taken_in_groups_give_the_textbook_model(sets, real):
    shape = (320, 320)
    mask = random_complex(1, 1, shape[1]).real > 0
    maps, image = random_complex(1, sets, 7, *shape), random_complex(1, sets, *shape, seed=1)
    encoding = CartesianEncoding(maps, mask, real)
    assert len(encoding.coil_groups) > 1
    kspace = to_kspace((maps * image[:, :, None]).sum(1)) * mask
    expected = (maps.conj() * to_image(kspace)[:, None]).sum(2)
    expected = expected.real + 0j if real else expected
    for result in (encoding.normal(image), encoding.adjoint(encoding.samples(kspace))):
        torch.testing.assert_close(result, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", ["haar", "db2", "sym4"])
def test_wavelets_equal_pywavelets(name):
    image = random_complex(32, 48)
    levels = pywt.wavedec2(image.numpy(), name, mode="periodization", level=3)
    ours = Wavelet((32, 48), CPU, name).analyse(image)
    np.testing.assert_allclose(ours, pywt.coeffs_to_array(levels)[0], atol=1e-5)


@pytest.mark.parametrize("shape", [*SHAPES, (37, 2)])
@pytest.mark.parametrize("name", ["haar", "db4"])
def test_wavelets_are_orthogonal_at_any_size(shape, name):
    wavelet, image = Wavelet(shape, CPU, name), random_complex(2, *shape)
    coefficients = wavelet.analyse(image)
    torch.testing.assert_close(coefficients.norm(), image.norm())
    torch.testing.assert_close(wavelet.synthesise(coefficients), image)
