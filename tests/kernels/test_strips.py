"""The sums of the tests of consistency by their kernels, against torch's way."""

import pytest
import torch

from gadgets.kernels import strips as compiled
from gadgets.mri.consistency import readouts as readouts_module
from gadgets.mri.consistency import strips
from gadgets.mri.consistency.readouts import whole_lines


def noise(*shape):
    generator = torch.Generator().manual_seed(sum(shape))
    return torch.randn(shape, dtype=torch.complex64, generator=generator)


def sums(coils, length, width):
    mask = torch.zeros(3, 14, length + 5, dtype=torch.bool)
    mask[:, 1:, 3:-2] = True
    readouts = whole_lines(1e20 * noise(coils, *mask.shape) * mask, mask)
    coils, count = readouts.profiles.shape[1], -(-length // width)
    groups = (torch.arange(37)[:, None] * torch.tensor([1, 5, 7])) % len(readouts)
    pairs = groups[:19, 1:]
    return [
        readouts.profiles,
        readouts.power,
        strips.covariances(readouts, groups, width),
        strips.covariances(readouts, pairs, width, noise(19).abs().numpy(), noise(19, 2).numpy()),
        strips.mixed_energies(noise(count, coils, 3 * coils), readouts, groups, width),
        *strips.pair_products(noise(2, count, coils, coils), readouts, pairs, width),
    ]


@pytest.mark.parametrize("sizes", [(8, 230, 29), (1, 16, 1), (5, 45, 4), (19, 64, 8), (3, 131, 17)])
def test_the_sums_are_those_of_torch(kernels, monkeypatch, sizes):
    found = sums(*sizes)
    for module in (strips, readouts_module):
        monkeypatch.setattr(module, "suits", lambda tensor: False)
    for one, expected in zip(found, sums(*sizes), strict=True):
        assert one.shape == expected.shape
        assert (one - expected).norm() < 2e-6 * expected.norm()


def test_what_does_not_fit_never_reaches_a_kernel(kernels):
    profiles, pairs = noise(4, 3, 16), torch.tensor([[0, 3]])
    with pytest.raises(ValueError, match="below 4"):
        compiled.covariances(profiles, pairs + 1, torch.ones(1, 2), 8)
    with pytest.raises(ValueError, match="shape"):
        compiled.pair_products(noise(2, 1, 3, 3), profiles, pairs, 8)
