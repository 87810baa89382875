"""Whole chains on pretended GPUs, with faults injected."""

import logging
import threading
from itertools import count

import numpy as np
import pytest
import torch

import gadgets
from gadgets import Pipeline
from gadgets.compute.devices import choose_device
from gadgets.hosts.cluster.stand_ins import farm_out
from gadgets.mrd.messages import ACQUISITION_HEADER, Image
from gadgets.mri.fourier import to_kspace
from gadgets.mri.masks import regular_mask
from gadgets.stages.espirit import EspiritGadget
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stream.runner import run_chain
from tests.synthetic import array_scan, random_complex

LINE = np.zeros(1, ACQUISITION_HEADER)[0]
QUICK = {"iterations": 2, "hard_iterations": 2}
FULL = torch.OutOfMemoryError("CUDA out of memory.")


def run(scan, device="auto", config="default", **settings):
    """The images, and the warnings."""
    warnings = []

    def listen(kind, fields):
        if kind == "warning":
            warnings.append(fields["message"])

    pipeline = Pipeline(config, {"device": device, **QUICK, **settings})
    results = pipeline.run(scan.header, scan.acquisitions(), listen)
    return [image.data.astype(float) for image in results if isinstance(image, Image)], warnings


def assert_alike(images, expected):
    assert len(images) == len(expected) > 0
    for image, other in zip(images, expected, strict=True):
        assert np.linalg.norm(image - other) <= 0.01 * np.linalg.norm(other)


@pytest.mark.parametrize(
    ("form", "scan", "settings"),
    [
        ("plain", {"coils": 20, "slices": 2}, {"error_map": True, "zero_filled": True}),
        ("plain", {"coils": 1}, {"config": "rician"}),
        ("plain", {"mask": "gaussian"}, {"config": "wavelet", "wavelet": "db4"}),
        ("volume", {}, {}),
        ("folded", {}, {}),
        ("spike", {}, {}),
        ("dead_channel", {}, {}),
        ("calibration_8", {}, {}),
        ("reference_once", {}, {}),
        ("missing_noise_scan", {"coils": 20}, {}),
        ("cine", {}, {}),
        ("golden_angle", {}, {}),
        ("stack_of_stars", {}, {}),
        ("cine_radial", {}, {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_chain_keeps_to_its_gpu_and_gives_the_cpus_images(gpus, small_scan, form, scan, settings):
    scan = small_scan(form, **scan)
    expected, expected_warnings = run(scan, "cpu", **settings)
    assert not gpus.operations()
    images, warnings = run(scan, "cuda:1", **settings)
    assert_alike(images, expected)
    assert len(warnings) == len(expected_warnings)
    assert gpus.operations("IterativeRecon", "fft", "cuda:1")
    assert not gpus.operations(device="cuda:0")


def test_arrays_come_back_on_their_own_device(gpus):
    kspace = array_scan().kspace
    expected = gadgets.reconstruct(kspace, device="cpu", **QUICK).image
    for device in ("cpu", "cuda:0", "cuda:1"):
        image = gadgets.reconstruct(kspace.to("cuda:0"), device=device, **QUICK).image
        assert str(image.device) == "cuda:0"
        assert_alike([image.cpu().numpy()], [expected.numpy()])


def test_whitening_follows_the_next_gadgets_device(gpus, small_scan):
    choose_device("cuda")
    run(small_scan(), **{"CoilCompression.device": "cpu"})
    assert gpus.operations("Espirit") and not gpus.operations("AcquisitionBuffer")
    run(small_scan())
    assert gpus.operations("AcquisitionBuffer", "matmul") == 1


def test_nothing_is_uploaded_for_gadgets_that_run_on_a_cluster(gpus, small_scan):
    scan = small_scan()
    local = dict(list(farm_out(Pipeline().nodes, None).items())[:2])
    assert len(list(run_chain("", local, scan.header, scan.acquisitions()))) == 1
    assert not gpus.operations()


def test_a_gpu_that_does_not_work_costs_one_warning_and_no_image(gpus, small_scan, caplog):
    gpus.count, gpus.broken[0] = 1, RuntimeError("CUDA error: no kernel image is available\nmore")
    expected, _ = run(small_scan(), "cpu")
    for _ in range(2):
        images, warnings = run(small_scan())
        assert np.array_equal(images, expected) and not warnings
    (record,) = caplog.records
    assert record.levelno == logging.WARNING and "no kernel image is available)" in record.message
    assert gpus.operations() == 1


@pytest.mark.parametrize(
    ("gadget", "error"),
    [
        ("AcquisitionBuffer", FULL),
        ("CoilCompression", RuntimeError("CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate`")),
        ("Espirit", FULL),
        ("IterativeRecon", RuntimeError("cuFFT error: CUFFT_INTERNAL_ERROR")),
        ("chain", FULL),
    ],
)
@pytest.mark.parametrize("allowed", [0, 30])
def test_the_cpu_takes_over_wherever_memory_runs_out(gpus, small_scan, gadget, error, allowed):
    scan, allocations = small_scan("spike", coils=20, slices=3), count()
    expected, doubts = run(scan, "cpu")
    choose_device("auto")
    refused = []

    def refuses(name):
        if gadget in threading.current_thread().name and next(allocations) >= allowed:
            refused.append(name)
            return type(error)(*error.args)
        return None

    gpus.refuses = refuses
    images, warnings = run(scan)
    assert_alike(images, expected)
    assert refused or (gadget, allowed) == ("AcquisitionBuffer", 30)
    full = [warning for warning in warnings if "too little free memory" in warning]
    assert len(warnings) - len(full) == len(doubts) > 0
    assert len(full) == {"AcquisitionBuffer": 0, "chain": 3}.get(gadget, 1)


def test_another_failure_is_not_taken_for_a_full_gpu(gpus, small_scan):
    choose_device("auto")
    illegal = RuntimeError("CUDA error: an illegal memory access was encountered")
    gpus.refuses = lambda name: illegal if "eigh" in name else None
    with pytest.raises(gadgets.CsmriError, match=r"Espirit failed.*illegal memory access"):
        run(small_scan())


def test_batches_shrink_to_what_a_small_gpu_holds(gpus, small_scan, monkeypatch):
    scan = small_scan("volume")
    expected, _ = run(scan, "cpu")
    gpus.room = 16 << 20
    # As when another program takes the memory after it was asked for.
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (1 << 40, 1 << 40))
    halvings = []
    monkeypatch.setattr(torch.cuda, "empty_cache", lambda: halvings.append(1))
    images, warnings = run(scan)
    assert_alike(images, expected)
    assert halvings and not warnings


@pytest.mark.parametrize("calibration", [8, 16])
def test_espirit_waits_no_more_often_for_more_planes(gpus, calibration):
    def waits(planes):
        scan = array_scan((32, 32), mask=regular_mask((32, 32), 2, calibration))
        data = to_kspace(scan.kspace[..., None].expand(-1, -1, -1, planes), (-1,))
        data = data + 0.01 * random_complex(*data.shape) * scan.mask[..., None]
        mask = scan.mask[..., None].expand(-1, -1, planes)
        gadget = EspiritGadget(device="cuda", screening=False, sets="1")
        gadget.start()
        before = gpus.waits
        (buffer,) = gadget.process_batch(
            [KSpaceBuffer(data, mask, LINE, (1.0, 1.0, 1.0), None, 0.01)]
        )
        gadget.stop()
        assert buffer.maps.shape[-1] == planes and not buffer.maps.is_cpu
        return gpus.waits - before

    assert 0 < waits(4) == waits(48) < 12
