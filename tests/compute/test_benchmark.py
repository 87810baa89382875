"""`csmri info --benchmark`, on one small scan."""

import pytest

from gadgets import CsmriError
from gadgets.cli.info import info
from gadgets.compute.devices import choose_device
from gadgets.stages.recon import solving
from gadgets.tools import benchmark
from gadgets.tools.simulate import Settings


@pytest.fixture(autouse=True)
def _one_small_scan(monkeypatch):
    settings = Settings(size=(48, 48), coils=4, acceleration=2, calibration=16)
    monkeypatch.setattr(benchmark, "CASES", {"small": ("plain", settings)})


def rows(output):
    return {line.split()[1]: line for line in output.splitlines() if line.startswith("small")}


def test_without_a_gpu_it_checks_the_cpu_against_the_truth(gpus, capsys):
    gpus.count = 0
    info(benchmark=True)
    output = capsys.readouterr().out
    assert 0 < float(rows(output)["cpu"].split()[4].rstrip("%")) < 5
    assert "no working GPU" in output


def test_it_compares_each_gpu_that_works(gpus, capsys):
    gpus.broken[0] = RuntimeError("no kernel image")
    info(benchmark=True)
    output = capsys.readouterr().out
    assert "does not work: no kernel image" in output and "cuda:1 are within 1%" in output
    assert list(rows(output)) == ["cpu", "cuda:1"]
    assert gpus.operations("IterativeRecon", device="cuda:1")


def test_a_gpu_with_other_pixels_fails_it(gpus, monkeypatch):
    exact = solving.one_image
    monkeypatch.setattr(solving, "one_image", lambda x: exact(x) * (1.02 if x.device.index else 1))
    with pytest.raises(CsmriError, match=r"for small on cuda:1\. Use"):
        info(benchmark=True)


def test_a_gpu_that_fails_in_a_scan_is_reported(gpus, capsys):
    gpus.count = 1
    choose_device("cuda")
    gpus.refuses = lambda name: RuntimeError("launch failure") if "eigh" in name else None
    with pytest.raises(CsmriError, match="small on cuda:0"):
        info(benchmark=True)
    assert "launch failure" in capsys.readouterr().out
