"""Lines placed by the kernel, against torch's way."""

import numpy as np
import pytest
import torch

from gadgets.errors import InputError
from gadgets.kernels.lines import LinePlacer, can_place
from gadgets.stages.buffering.cartesian import filling
from gadgets.stages.buffering.cartesian.placement import Placement
from gadgets.stages.buffering.lines import Line


def noise(*shape):
    generator = torch.Generator().manual_seed(sum(shape))
    return torch.randn(shape, dtype=torch.complex64, generator=generator)


def placement(samples, width, rows=(0, 2, 3, 3, 6)):
    """Row 3 comes twice."""
    first = width - width // 2 - samples.shape[-1]
    lines = [Line((0, y), each, first, 0, None) for y, each in zip(rows, samples, strict=True)]
    return Placement(lines, (0, 4), (1, 8, width))


@pytest.mark.parametrize("whitened", [False, True])
@pytest.mark.parametrize(
    ("coils", "length", "wide", "narrow"),
    [(32, 64, 64, 32), (5, 45, 45, 22), (19, 44, 44, 21), (3, 40, 60, 30), (2, 131, 131, 131)],
)
def test_lines_are_placed_as_by_torch(kernels, monkeypatch, coils, length, wide, narrow, whitened):
    lines = placement(noise(5, coils, length).numpy()[..., ::-1], wide)
    arguments = lines, lines.mask(narrow), noise(coils - 1, coils) if whitened else None
    assert can_place(wide, narrow)
    found = filling.filled(*arguments)
    monkeypatch.setattr(filling, "can_place", lambda wide, narrow: False)
    expected = filling.filled(*arguments)
    assert torch.equal(found != 0, expected != 0)
    assert (found - expected).norm() < 1e-6 * expected.norm()


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("narrow", [25, 50])
def test_a_sample_that_is_not_finite_is_refused(kernels, value, narrow):
    samples = noise(5, 17, 50).numpy()
    samples[4, 16, 49] = value
    lines = placement(samples, 50)
    with pytest.raises(InputError, match="NaN or infinite"):
        filling.filled(lines, lines.mask(narrow), None)


def test_a_length_with_a_large_prime_factor_is_left_to_torch(kernels):
    assert not can_place(262, 131)


def test_what_does_not_fit_never_reaches_the_kernel(kernels):
    placer, mask = LinePlacer(noise(2, 4, 8), 16, None), np.ones((1, 8), bool)
    with pytest.raises(ValueError, match="shape"):
        placer([noise(2, 15).numpy()], [0], mask)
    with pytest.raises(ValueError, match="rows below 4"):
        placer([noise(2, 16).numpy()], [4], mask)
