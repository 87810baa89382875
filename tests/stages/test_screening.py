import numpy as np
import pytest

import gadgets
from gadgets.mrd import flags
from gadgets.tools.simulate import damage
from gadgets.tools.simulate.edits import ROW, each_line
from tests.mri.consistency.scans import scan, with_spike


def images(made, **settings):
    pipeline = gadgets.Pipeline(
        "wavelet", {"pixel_type": "float32", "error_estimate": False, "iterations": 5, **settings}
    )
    return list(pipeline.run(made.header, made.acquisitions()))


def difference(image, other):
    return np.linalg.norm(image.data - other.data) / np.linalg.norm(other.data)


def spike_in(row, flag=0):
    def add(line):
        if line.header["idx"][ROW] == row and int(line.header["flags"]) & flag == flag:
            line.data[:, line.header["center_sample"] + 9] += 1

    return each_line(add)


def test_a_spike_is_taken_out_of_its_own_image_and_reported_once(small_scan):
    clean = small_scan(slices=2, coils=20)
    spiked = damage.add_spike(clean)
    (good, _), (mended, other) = images(clean), images(spiked)
    (warning,) = mended.meta["CSMRI_Warning"]
    assert "a spike" in warning and "line 27 was taken as unmeasured" in warning
    assert [each.meta["CSMRI_Spikes"] for each in (mended, other)] == [["1"], ["0"]]
    assert "CSMRI_Warning" not in other.meta and difference(mended, good) < 0.005
    assert difference(images(spiked, screening=False)[0], good) > 0.03


@pytest.mark.parametrize("form", ["partial_fourier", "off_centre_limits", "asymmetric_echo"])
def test_a_line_is_named_by_the_scans_own_number(small_scan, form):
    (image,) = images(spike_in(28)(small_scan(form)))
    assert "in line 28 was" in image.meta["CSMRI_Warning"][0]


def test_a_spike_in_a_separate_reference_is_taken_out(small_scan):
    clean = small_scan("separate_reference")
    (image,) = images(spike_in(10, flags.CALIBRATION)(clean))
    assert image.meta["CSMRI_Warning"][0].startswith("in the calibration data, a spike")
    assert difference(image, *images(clean)) < 0.005


def test_a_volume_names_line_and_partition(small_scan):
    clean = small_scan("volume", size=(64, 32), coils=8)
    (image,) = images(damage.turn_line(damage.add_spikes_to_one_channel(clean)), iterations=2)
    spike, line = image.meta["CSMRI_Warning"][:2]
    assert "5 spikes" in spike and "/6 (line/partition) disagrees" in line
    assert difference(image, *images(clean, iterations=2)) < 0.03


def test_arrays_are_screened_and_left_unchanged():
    damaged = with_spike(scan(), 51, 45)
    before = damaged.clone()
    result = gadgets.reconstruct(damaged, config="wavelet")
    assert "in line 51 was" in result.warnings[0] and damaged.equal(before)
