"""Each test runs on every library that this processor can run, against the kernel's torch twin."""

import platform
import shutil

import pytest
import torch

from gadgets.kernels.library import library
from gadgets.solver.weights import _for_inference

CAN_RUN = {"AVX2": ["avx2"], "AVX512": ["avx2", "avx512"]}


def reload():
    """As in a new process: cached networks hold weights that are packed for one library."""
    library.cache_clear()
    _for_inference.cache_clear()


@pytest.fixture(params=["avx2", "avx512"])
def kernels(request, monkeypatch):
    if request.param not in CAN_RUN.get(torch.backends.cpu.get_cpu_capability(), []):
        pytest.skip(f"this processor has no {request.param}")
    if platform.system() != "Linux" or not shutil.which("g++"):
        pytest.skip("the kernels are built on Linux, with g++")
    monkeypatch.delenv("CSMRI_KERNELS", raising=False)
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: request.param.upper())
    reload()
    assert library().state == request.param
    yield
    reload()
