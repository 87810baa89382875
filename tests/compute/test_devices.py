"""The choice of a device, uploads and precision, on pretended GPUs and on meta tensors."""

from contextlib import nullcontext

import pytest
import torch

from gadgets import CsmriError, Pipeline
from gadgets.compute import transfer
from gadgets.compute.devices import Lease, choose_device, fault
from gadgets.compute.memory import halving
from gadgets.mri.compression import mix_coils
from gadgets.mri.espirit.interpolation import finished, interpolated_values
from gadgets.mri.espirit.operator import blurred, eigenvectors, sampled_operator
from tests.synthetic import random_complex


def test_the_pretence_refuses_what_cuda_refuses(gpus):
    here, there = torch.ones(3), torch.ones(3, device="cuda:1")
    for wrong in (
        lambda: here + there,
        lambda: here[there.long()],
        lambda: there + here.to("cuda:0"),
    ):
        with pytest.raises(RuntimeError, match="one device"):
            wrong()
    with pytest.raises(TypeError, match="numpy"):
        there[1:].numpy()
    assert float((there * here[0]).sum()) == 3 and gpus.waits == 1


def test_scans_spread_over_the_gpus_and_their_gadgets_stay_together(gpus):
    leases = [Lease(wanted, scan) for scan in "abc" for wanted in ("auto", "cuda")]
    assert [lease.device.index for lease in leases] == [0, 0, 1, 1, 0, 0]
    for lease in leases[:2] + leases[4:]:
        lease.release()
        lease.release()
    assert [
        Lease(*each).device.index for each in (("cuda:1", "d"), ("auto", "e"), ("auto", "f"))
    ] == [1, 0, 0]


@pytest.mark.parametrize("error", [None, RuntimeError("a fault")])
def test_a_scan_gives_its_gpu_back_however_it_ends(gpus, small_scan, error):
    scan = small_scan()
    results = Pipeline("default", {"iterations": 1}).run(scan.header, scan.acquisitions())
    choose_device("auto")
    gpus.refuses = lambda name: error if "eigh" in name else None
    with pytest.raises(CsmriError) if error else nullcontext():
        list(results)
    assert gpus.operations("Espirit", device="cuda:0")
    assert Lease("auto", "next").device.index == 0


def test_a_gpu_is_tried_only_when_it_is_needed(gpus):
    assert str(choose_device("auto")) == "cuda:0"
    assert gpus.operations(device="cuda:0") and not gpus.operations(device="cuda:1")


def test_a_broken_gpu_is_passed_over_unless_it_is_named(gpus, caplog):
    gpus.broken[0] = RuntimeError("The NVIDIA driver on your system is too old")
    assert [Lease("auto", scan).device.index for scan in "abc"] == [1, 1, 1]
    assert len(caplog.records) == 1 and "cuda:0 does not work" in caplog.text
    with pytest.raises(CsmriError, match=r"cuda:0 does not work .*too old"):
        choose_device("cuda:0")
    with pytest.raises(CsmriError, match="no GPU cuda:2; choose from cuda:0, cuda:1"):
        choose_device("cuda:2")


def test_a_gpu_that_computes_wrongly_is_not_used(gpus, monkeypatch):
    exact = torch.fft.fft2
    monkeypatch.setattr(torch.fft, "fft2", lambda x: exact(x) * (1.001 if x.device.index else 1))
    assert fault(torch.device("cuda:0")) is None
    assert "differ from the CPU's" in fault(torch.device("cuda:1"))


@pytest.mark.parametrize("name", ["cuda:", "cuda:-1", "cuda:1.5", "cuda:1000", "gpu", "cuda:٣"])
def test_a_wrong_name_is_refused(name):
    with pytest.raises(CsmriError, match="give one of auto, cpu, cuda, cuda:N"):
        Pipeline("default", {"device": name})


def test_tf32_is_off_while_any_scan_holds_a_gpu(gpus):
    torch.set_float32_matmul_precision("high")
    try:
        for lease in [Lease("auto", scan) for scan in "ab"]:
            assert not torch.backends.cuda.matmul.allow_tf32
            lease.release()
        assert torch.backends.cuda.matmul.allow_tf32
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.skipif(torch.__version__ < "2.9", reason="the switch came with torch 2.9")
def test_tf32_is_off_if_it_was_set_by_torchs_newer_switch(gpus):
    matmul = torch.backends.cuda.matmul
    before, matmul.fp32_precision = matmul.fp32_precision, "tf32"
    try:
        lease = Lease("auto", "a")
        assert matmul.fp32_precision == "ieee"
        lease.release()
        assert matmul.fp32_precision == "tf32"
    finally:
        matmul.fp32_precision = before


@pytest.mark.parametrize("can_pin", [True, False])
@pytest.mark.parametrize(
    "view", [lambda x: x, lambda x: x.movedim(0, -1), lambda x: x[:, ::2].conj(), torch.flatten]
)
def test_an_upload_pins_only_a_few_pieces(gpus, monkeypatch, view, can_pin):
    monkeypatch.setattr(transfer, "PIECE_BYTES", 1000)
    gpus.can_pin, tensor = can_pin, view(random_complex(5, 12, 30))
    uploaded = transfer.moved(tensor, torch.device("cuda:1"))
    assert str(uploaded.device) == "cuda:1" and uploaded.cpu().equal(tensor)
    assert uploaded.stride() == torch.empty_like(tensor).stride()
    assert bool(gpus.most_pinned) == can_pin and gpus.most_pinned <= 1000 * transfer.PIECES


def test_batches_halve_until_they_fit():
    def work(items):
        if len(items) > 2 or "huge" in items:
            raise torch.OutOfMemoryError
        return list(items)

    assert halving(work, range(7)) == list(range(7))
    with pytest.raises(torch.OutOfMemoryError):
        halving(work, ["small", "huge"])


@pytest.mark.parametrize("least_second", [None, 0.9])
def test_the_work_at_each_pixel_reads_no_value_and_keeps_to_its_device(least_second):
    """Meta tensors have no values and mix with no other device, so either fault raises."""
    kernels = torch.empty(3, 5, 4, 6, 6, dtype=torch.complex64, device="meta")
    blocks = mix_coils(kernels[0, :3, :, 0, 0], kernels[0, 0].new_empty(4, 4, 24, 24))
    vectors, values = eigenvectors(sampled_operator(kernels), blurred(blocks, (8, 9)), least_second)
    seen = interpolated_values(values[0], (20, 21)) > 0.8
    maps = finished(vectors[0], seen, kernels[0, 0, :, 0, 0])
    assert maps.is_meta and maps.shape == (3, 4, 20, 21)
