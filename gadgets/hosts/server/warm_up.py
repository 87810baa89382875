"""Runs a small made-up scan, so that the first real one does not pay for loading and set-up."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from gadgets.errors import InputError
from gadgets.hosts.connection.conversation import log
from gadgets.mrd.header import Encoding, Header, Space
from gadgets.mrd.messages import ACQUISITION_HEADER, Acquisition
from gadgets.stream.pipeline import Pipeline

_SIZE, _COILS, _CALIBRATION = 48, 4, 24


def _lines() -> Iterator[Acquisition]:
    """A disc in a ring of coils, with every second line and a fully sampled centre."""
    y, x = np.mgrid[-1 : 1 : _SIZE * 1j, -1 : 1 : _SIZE * 1j]
    places = 1.5 * np.exp(2j * np.pi * np.arange(_COILS) / _COILS)[:, None, None]
    images = (np.hypot(x, y) < 0.7) / (x + 1j * y - places)
    images += 0.01 * np.random.default_rng(0).standard_normal(images.shape)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (1, 2))), (1, 2))
    for row, header in enumerate(np.zeros(_SIZE, ACQUISITION_HEADER)):
        if row % 2 == 0 or abs(row - _SIZE // 2) <= _CALIBRATION // 2:
            header["number_of_samples"], header["center_sample"] = _SIZE, _SIZE // 2
            header["active_channels"], header["idx"]["kspace_encode_step_1"] = _COILS, row
            yield Acquisition(header, kspace[:, row].astype(np.complex64))


def warm_up(pipeline: Pipeline) -> None:
    """Load the chain's weights and run it once. Missing weights or a missing GPU raise here."""
    space = Space((1, _SIZE, _SIZE), (5.0, 240.0, 240.0))
    try:
        deque(pipeline.run(Header((Encoding(space, space),)), _lines()), maxlen=0)
    except InputError as error:  # A chain may be meant for other scans than this one.
        log.info("the warm-up scan does not suit this config: %s", error)
