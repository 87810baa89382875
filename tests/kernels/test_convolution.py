import copy

import pytest
import torch

from gadgets.solver.convolution import Convolution
from gadgets.solver.weights import read_network
from tests.synthetic import head, random_complex

pytestmark = pytest.mark.usefixtures("kernels")


def frozen(network):
    network = copy.deepcopy(network).requires_grad_(False)
    for layer in network.modules():
        if isinstance(layer, Convolution):
            layer.freeze()
    return network


@pytest.mark.parametrize("shape", [(2, 2), (4, 10), (14, 6), (30, 26)], ids=str)
@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (20, 32), (32, 8), (48, 37)])
@pytest.mark.parametrize(("size", "up"), [(3, 1), (2, 1), (1, 1), (1, 2)])
def test_a_layer_is_torchs_in_float64(shape, inputs, outputs, size, up):
    torch.manual_seed(0)
    layer = Convolution(inputs, outputs, size, up)
    compiled, features = frozen(layer), torch.randn(2, inputs, *shape)
    exact = layer.double()(features.double())
    skip = torch.randn(exact.shape)
    for result, expected in (
        (compiled(features), exact),
        (compiled(features, skip, 0.05), layer(features.double(), skip, 0.05)),
    ):
        torch.testing.assert_close(result.double(), expected, rtol=0, atol=3e-5)


@pytest.mark.parametrize("name", ["default", "real_valued", "temporal"])
@torch.inference_mode()
def test_a_shipped_network_gives_the_same_image_with_its_memory(name):
    network = read_network(name).network
    image = head((45, 38)) + 0.05 * random_complex(3, 45, 38)
    level = torch.full((1 if name == "temporal" else 3,), 0.05)
    results = []
    for each in (network, frozen(network)):
        estimate, memory = each(image, level, level)
        results.append(each((image + estimate) / 2, level, level, memory)[0])
    assert 0 < (results[0] - results[1]).abs().max() < 2e-5
