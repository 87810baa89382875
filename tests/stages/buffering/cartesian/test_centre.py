"""Alternating signs are noticed and undone."""

import numpy as np
import pytest
import torch

from tests.stages.scan_ends import altered, buffered, counter

SIGNS = {
    "rows": lambda line: (-1) ** counter(line),
    "partitions": lambda line: (-1) ** counter(line, "kspace_encode_step_2"),
    "samples": lambda line: (-1) ** np.arange(line.data.shape[1]),
}


@pytest.mark.parametrize(
    ("form", "along"),
    [
        ("plain", "rows"),
        ("plain", "samples"),
        ("oversampling_1", "samples"),
        ("separate_reference", "rows"),
        ("volume", "rows"),
        ("slice_oversampling", "partitions"),
    ],
)
def test_the_warning_names_the_setting_that_cures_it(small_scan, form, along):
    scan = small_scan(form, acceleration=3)
    clean, setting = altered(scan.acquisitions()), f"negate_odd_{along}"
    flipped = [altered([line], gain=SIGNS[along](line))[0] for line in clean]
    assert [f"{setting}=true" in each for each in buffered(scan.header, flipped).warnings] == [True]

    (right,) = buffered(scan.header, clean).buffers
    (cured,) = buffered(scan.header, flipped, **{setting: True}).buffers
    torch.testing.assert_close((cured.data, cured.reference), (right.data, right.reference))
    assert cured.meta == right.meta
    assert f"{setting}=false" in buffered(scan.header, clean, **{setting: True}).doubts[0]


@pytest.mark.parametrize(
    "settings", [{"fold": 0.3}, {"fold": 1.0}, {"noise": 10}, {"source": "mri", "fold": 0.6}]
)
def test_folds_and_noise_are_no_shift(small_scan, settings):
    scan = small_scan(**settings)
    assert "sign" not in buffered(scan.header, scan.acquisitions()).doubts[0]
