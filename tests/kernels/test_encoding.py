import pytest
import torch

from gadgets.kernels.encoding import ColumnEncoder, PackedMaps
from gadgets.kernels.fourier import plan
from gadgets.mri.algebra import inner
from gadgets.mri.compiled import CompiledEncoding, Pattern
from gadgets.mri.curved.toeplitz import Toeplitz
from gadgets.mri.encoding import CartesianEncoding
from gadgets.mri.fourier import to_image, to_kspace
from gadgets.solver.measurements.cartesian import CartesianMeasurement
from gadgets.solver.temporal.encoding import CompiledFrame, PackedEncoding, Packing, frame_encodings
from tests.synthetic import random_complex

pytestmark = pytest.mark.usefixtures("kernels")
SHAPES = [(1, 1), (3, 2), (16, 64), (17, 45), (35, 23), (8, 254), (121, 96), (40, 180)]


def random_mask(shape, lines):
    mask = random_complex(1 if lines else shape[0], shape[1], seed=5).real > 0
    mask[:, ::3] = True
    return mask


def assert_near(result, exact):
    assert (result - exact).abs().max() <= 2e-6 * exact.abs().max()


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("lines", [True, False])
@pytest.mark.parametrize(("sets", "real"), [(1, False), (2, False), (1, True)])
def test_the_operator_is_torchs_in_float64(shape, lines, sets, real):
    maps, mask = random_complex(2, sets, 3, *shape), random_mask(shape, lines)
    encoding = CompiledEncoding(maps, Pattern.of(mask), real)
    image = random_complex(2, sets, *shape, seed=1)
    exact = image.to(torch.complex128)
    samples = encoding.forward(image)
    assert_near(samples, encoding.forward(exact))
    assert_near(encoding.adjoint(samples), encoding.adjoint(samples.to(exact.dtype)))
    expected = CartesianEncoding(maps, mask[None], real).normal(exact)
    assert_near(encoding.normal(image), expected)
    assert_near(encoding.adjoint(samples), expected)
    assert_near(encoding.samples(to_kspace((maps * image[:, :, None]).sum(1)) * mask), samples)


@pytest.mark.parametrize("lines", [True, False])
def test_maps_with_air_and_a_sparse_second_set(lines):
    maps, mask = random_complex(2, 2, 3, 70, 45), random_mask((70, 45), lines)
    maps[:, 0, :, :35] = maps[..., :6] = maps[0, ..., 40:] = maps[:, :, 1] = 0
    maps[:, 1, :, :18] = maps[:, 1, :, :, 9:] = maps[1, 1] = 0
    encoding, image = CompiledEncoding(maps, Pattern.of(mask)), random_complex(2, 2, 70, 45, seed=1)
    exact = image.to(torch.complex128)
    assert_near(encoding.forward(image), encoding.forward(exact))
    assert_near(encoding.normal(image), encoding.normal(exact))
    assert_near(encoding.adjoint(encoding.forward(image)), encoding.normal(exact))


@pytest.mark.parametrize(
    ("width", "period"), [(4, 2), (8, 4), (16, 16), (64, 2), (180, 4), (180, 6), (256, 8), (60, 10)]
)
@pytest.mark.parametrize("offset", [0, 1, 2])
@pytest.mark.parametrize("centre", [0, 1, 7, 24])
def test_a_lattice_with_a_centre_and_a_lost_line_needs_no_transform(width, period, offset, centre):
    mask = torch.zeros(1, width, dtype=torch.bool)
    mask[:, offset % period :: period] = True
    mask[:, max(0, width // 2 - centre // 2) : width // 2 + (centre + 1) // 2] = True
    mask[:, 0] = centre == 7 or (offset % period == 0 and centre < 7)
    maps, image = random_complex(2, 1, 3, 19, width), random_complex(2, 1, 19, width, seed=1)
    pattern = Pattern.of(mask)
    encoder = ColumnEncoder(PackedMaps(maps), pattern.columns, pattern.across)
    assert encoder.lattice
    expected = CartesianEncoding(maps, mask[None]).normal(image.to(torch.complex128))
    assert_near(encoder.normal(image), expected)


def test_every_length_up_to_300_is_planned_or_left_to_torch():
    left = []
    for length in range(1, 301):
        maps, mask = random_complex(1, 1, 1, 2, length), random_mask((2, length), True)
        measurement = CartesianMeasurement(maps[0], mask.expand(2, -1), maps)
        image = random_complex(1, 1, 2, length, seed=1)
        expected = CartesianEncoding(maps, mask[None]).normal(image.to(torch.complex128))
        assert_near(measurement.encoding(maps).normal(image), expected)
        left += [length] * (plan(length) is None)
    assert left[:3] == [131, 137, 139]
    assert 262 in left


@pytest.mark.parametrize("lines", [True, False])
def test_neither_threads_nor_the_batch_change_a_bit(lines):
    maps, pattern = random_complex(3, 2, 4, 70, 60), Pattern.of(random_mask((70, 60), lines))
    image, threads = random_complex(3, 2, 70, 60, seed=1), torch.get_num_threads()
    try:
        torch.set_num_threads(3)
        together = CompiledEncoding(maps, pattern).normal(image)
        torch.set_num_threads(1)
        assert torch.equal(CompiledEncoding(maps[2:], pattern).normal(image[2:]), together[2:])
    finally:
        torch.set_num_threads(threads)


def test_gradients_flow_through_it():
    encoding = CompiledEncoding(random_complex(1, 1, 3, 9, 12), Pattern.of(random_mask((9, 12), 0)))
    image = random_complex(1, 1, 9, 12, seed=1).requires_grad_()
    samples = encoding.forward(image)
    (inner(samples, samples) / 2).backward()
    assert_near(image.grad, encoding.normal(image.detach()))


def test_views_read_as_their_values_and_a_wrong_shape_is_refused():
    encoding = CompiledEncoding(random_complex(1, 1, 3, 9, 12), Pattern.of(random_mask((9, 12), 1)))
    view = random_complex(1, 1, 12, 9).mT.conj()
    assert torch.equal(encoding.normal(view), encoding.normal(view.resolve_conj().contiguous()))
    with pytest.raises(ValueError, match=r"expected the shape \(1, 1, 9, 12\)"):
        encoding.normal(view.mT)


@pytest.mark.parametrize("grid", [(13, 22), (16, 16), (57, 40)], ids=str)
def test_the_convolution_off_the_grid_is_torchs(grid):
    points = torch.rand(300, 2, generator=torch.Generator().manual_seed(0)) - 0.5
    convolution = Toeplitz(points, torch.ones(300), grid, torch.device("cpu"))
    images = random_complex(2, 3, *grid)
    assert_near(convolution(images), convolution(images.to(torch.complex128)))


def test_the_frames_of_a_series_are_torchs():
    maps, image = random_complex(1, 2, 3, 19, 30), random_complex(1, 2, 19, 30, seed=1)
    packings = [Packing(torch.arange(30)[None] % 4 == n, maps.device) for n in range(3)]
    for frame, packing in zip(frame_encodings(maps, packings), packings, strict=True):
        twin = PackedEncoding(maps, maps.conj_physical(), packing)
        assert isinstance(frame, CompiledFrame)
        assert_near(frame.forward(image), twin.forward(image))
        assert_near(frame.adjoint(twin.forward(image)), twin.normal(image))


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 17, 45), (16, 2, 64), (5, 131, 23)], ids=str)
@pytest.mark.parametrize("axes", [(-1,), (0,), (-2, -1), (0, 1, 2)], ids=str)
def test_the_centred_transform_is_torchs(shape, axes):
    data = random_complex(*shape)
    for transform in (to_kspace, to_image):
        assert_near(transform(data, axes), transform(data.to(torch.complex128), axes))
