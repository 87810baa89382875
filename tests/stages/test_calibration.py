"""The compression and ESPIRiT gadgets: how many coils they keep, and which maps they reuse."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from gadgets.mrd.messages import ACQUISITION_HEADER
from gadgets.mri.compression import coil_signal
from gadgets.mri.fourier import resize_centred
from gadgets.mri.masks import regular_mask
from gadgets.mri.metrics import object_psnr
from gadgets.stages.coil_compression import CoilCompressionGadget
from gadgets.stages.espirit import EspiritGadget
from gadgets.stages.known_maps import KnownMaps
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.gadget import IterativeReconGadget
from tests.stages.recon.scenes import SHAPE, full_scan, reference


def buffer_of(kspace, noise):
    mask = regular_mask(SHAPE, 4, 24)[None]
    line = np.zeros(1, ACQUISITION_HEADER)[0]
    signal = coil_signal(resize_centred(kspace, (48, 48)))
    data = kspace[:, None] * mask
    return KSpaceBuffer(data, mask, line, (1.0, 1.0, 1.0), noise_level=noise, coil_signal=signal)


def through(gadget, *messages):
    gadget.start()
    try:
        return list(gadget.process_batch(messages))
    finally:
        gadget.stop()


def test_fewer_coils_cost_no_quality():
    full = buffer_of(full_scan(32, 0.001), 0.001)
    scores = {}
    for loss in (0, 0.003):
        (buffer,) = through(CoilCompressionGadget(coil_loss=loss), full)
        (image,) = through(IterativeReconGadget(), *through(EspiritGadget(), buffer))
        scores[len(buffer.data)] = object_psnr(image.pixels[0].abs(), reference(full_scan(32, 0)))
    assert max(scores) == 16 and min(scores) < 14
    assert scores[min(scores)] == pytest.approx(scores[16], abs=0.1)


@pytest.mark.parametrize(("noise", "mixed"), [(0.001, True), (0.05, False)])
def test_a_small_array_is_mixed_only_if_that_saves_much(noise, mixed):
    buffer = buffer_of(full_scan(16, noise), noise)
    assert (through(CoilCompressionGadget(), buffer)[0] is not buffer) == mixed


def test_frames_that_share_a_reference_get_the_maps_that_they_would_have_found():
    scans = [full_scan(seed=seed) for seed in (0, 1)]
    references = [resize_centred(scan, (24, SHAPE[1]))[:, None] for scan in scans]
    frames = [replace(buffer_of(scans[0], 0.004), reference=references[n]) for n in (0, 0, 0, 1, 0)]
    for frame, found in zip(frames, through(EspiritGadget(), *frames), strict=True):
        assert found.maps.equal(through(EspiritGadget(), frame)[0].maps)


def test_maps_are_found_again_only_for_other_data():
    known, searches = KnownMaps(), []

    def maps(slice_number, value):
        def find():
            searches.append((slice_number, value))
            return torch.full((2,), value)

        return known.maps(slice_number, [torch.tensor(value)], find)

    for _ in range(5):
        assert maps(0, 1).add_(1).tolist() == [2, 2] and maps(1, 7).tolist() == [7, 7]
    assert maps(0, 3).tolist() == [3, 3]
    assert searches == [(0, 1), (1, 7), (0, 1), (1, 7), (0, 3)]
