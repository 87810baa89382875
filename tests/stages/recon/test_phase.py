"""The images of a slice share their virtual coils, so phase differences between them are true."""

import numpy as np
import pytest
import torch

from gadgets.mrd.messages import ACQUISITION_HEADER
from gadgets.mri.compression import coil_signal
from gadgets.mri.masks import regular_mask
from gadgets.stages.coil_compression import CoilCompressionGadget
from gadgets.stages.espirit import EspiritGadget
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.recon.gadget import IterativeReconGadget
from tests.stages.recon.scenes import SHAPE, full_scan
from tests.synthetic import head


def image_of(kspace, signal):
    mask = regular_mask(SHAPE, 2, 24)[None]
    line = np.zeros(1, ACQUISITION_HEADER)[0]
    message = KSpaceBuffer(kspace[:, None] * mask, mask, line, (1.0, 1.0, 1.0), coil_signal=signal)
    for gadget in (CoilCompressionGadget(), EspiritGadget(), IterativeReconGadget()):
        gadget.start()
        (message,) = gadget.process(message)
    return message.pixels[0]


@pytest.mark.parametrize("coils", [8, 24])
def test_echoes_of_different_shading_keep_their_phase_difference(coils):
    picture = head(SHAPE)
    shaded = picture * torch.linspace(1, 1 / 3, SHAPE[0])[:, None]
    first, second = (full_scan(coils, 0.001, picture=image) for image in (picture, shaded))

    def degrees(signal):
        turn = image_of(1j * second, signal) * image_of(first, signal).conj() / 1j
        return float(turn.angle()[picture > 0.2].square().mean().sqrt().rad2deg())

    assert degrees(coil_signal(first)) < 1 < 3 < degrees(None)
