import pytest
import torch

from tests.compute.pretend import pretended


@pytest.fixture
def gpus(monkeypatch):
    """Two pretended GPUs; see `Gpus`."""
    if torch.cuda.is_available():
        pytest.skip("pretended and real GPUs would share the caches of weights and wavelets")
    with pretended(monkeypatch, 2) as pretence:
        yield pretence
