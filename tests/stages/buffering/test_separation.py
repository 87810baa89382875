"""Lines with the same counters are parted, merged or warned of."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from gadgets.mrd import flags
from gadgets.mrd.header import Limit
from tests.stages.scan_ends import altered, buffered, counter, from_file, with_limits

SOURCES = pytest.mark.parametrize("source", [buffered, from_file])


def by_turns(*images):
    return [line for lines in zip(*images, strict=True) for line in lines]


def one_by_one(*images):
    return [line for lines in images for line in lines]


def calibration_first(*images):
    lines = one_by_one(*images)
    return sorted(lines, key=lambda line: not line.header["flags"] & flags.CALIBRATION)


@SOURCES
@pytest.mark.parametrize("order", [one_by_one, by_turns, calibration_first])
@pytest.mark.parametrize("form", ["plain", "separate_reference"])
@pytest.mark.parametrize(
    "label", [{"user": (0, 1)}, {"user": (6, 3)}, {"shift": 4}, {"shift": 0.5}]
)
def test_each_image_gets_its_own_lines_and_reference(small_scan, source, order, form, label):
    scan = small_scan(form, size=(32, 8), calibration=10)
    images = altered(scan.acquisitions()), altered(scan.acquisitions(), gain=0.5j, **label)
    result = source(scan.header, order(*images))
    assert not result.warnings
    for buffer, lines in zip(result.buffers, images, strict=True):
        (alone,) = buffered(scan.header, lines).buffers
        torch.testing.assert_close((buffer.data, buffer.reference), (alone.data, alone.reference))
        assert (buffer.line, buffer.meta) == (alone.line, alone.meta)


def test_a_stream_of_such_images_is_not_held_back(small_scan):
    scan = small_scan()
    lines = one_by_one(*(altered(scan.acquisitions(), user=(1, value)) for value in range(3)))
    result = buffered(scan.header, lines)
    assert result.sent_after == [32, 64, 96]
    assert result.buffers[2].meta["CSMRI_UserCounters"] == list("02000000")


@SOURCES
def test_images_with_shifted_patterns_are_parted(small_scan, source):
    scan = small_scan(acceleration=1)
    images = [
        [
            line
            for line in altered(
                scan.acquisitions(),
                gain=1 - shift / 2,
                user=(0, shift),
            )
            if counter(line) % 2 == shift or abs(counter(line) - 24) < 5
        ]
        for shift in (0, 1)
    ]
    result = source(scan.header, one_by_one(*images))
    assert [int(each.mask.any(-1).sum()) for each in result.buffers] == list(map(len, images))


@SOURCES
def test_siemens_centres_do_not_part_an_image(small_scan, source):
    scan = small_scan("averages")
    lines = altered(scan.acquisitions())
    for line in lines[32:]:
        line.header["idx"]["average"], line.header["idx"]["user"][5] = 0, 24
    siemens = replace(scan.header, system={"systemVendor": "Siemens"})
    assert len(source(siemens, lines).buffers) == 1
    assert len(source(scan.header, lines).buffers) == 2


@pytest.mark.parametrize(
    ("second", "warning"),
    [
        ({"gain": 0.95}, None),
        ({"gain": np.exp(0.4j)}, None),
        ({"shift": 0.5}, None),
        ({"user": (0, 1)}, None),
        ({"gain": 0.7}, "averages differ by 17%"),
        ({"gain": -1}, "averages differ"),
        ({"gain": 1j}, "averages differ"),
    ],
)
def test_averages_are_merged_and_warned_of_if_they_differ(small_scan, second, warning):
    first, again = (small_scan(noise=0.02), small_scan("averages", noise=0.02))
    repeat = [line for line in again.acquisitions() if counter(line, "average") == 1]
    lines = altered(first.acquisitions()) + altered(repeat, **second)
    (doubts,) = buffered(with_limits(first.header, average=Limit(0, 1)), lines).doubts
    assert warning in doubts if warning else not doubts


def test_averages_of_mere_noise_agree(small_scan):
    scan = small_scan("averages", noise=10)
    assert not any("differ" in each for each in buffered(scan.header, scan.acquisitions()).doubts)


def test_different_images_with_nothing_to_tell_them_apart_are_warned_of(small_scan):
    scan = small_scan()
    lines = altered(scan.acquisitions()) + altered(scan.acquisitions(), gain=0.9)
    assert "same counters differ" in from_file(scan.header, lines).doubts[0]


@pytest.mark.parametrize("moved", [np.s_[16:], np.s_[3:4], np.s_[13:14]])
def test_lines_from_elsewhere_that_make_no_image_are_warned_of(small_scan, moved):
    scan = small_scan()
    lines = altered(scan.acquisitions())
    lines[moved] = altered(lines[moved], shift=6)
    (doubts,) = buffered(scan.header, lines).doubts
    assert "6.0 mm" in doubts


def test_a_reference_from_elsewhere_is_warned_of(small_scan):
    scan = small_scan("separate_reference")
    lines = altered(scan.acquisitions())
    lines[:16] = altered(lines[:16], shift=25)
    assert (
        "calibration lines differ from the image by 25.0 mm"
        in buffered(scan.header, lines).doubts[0]
    )


def test_an_image_borrows_the_centre_of_its_own_place(small_scan):
    scan = small_scan("embedded_once")
    lines = altered(scan.acquisitions()) + altered(scan.acquisitions(), gain=2, shift=5)
    result = buffered(scan.header, sorted(lines, key=lambda line: counter(line, "repetition")))
    near, far = (buffer.reference for buffer in result.buffers[2:])
    torch.testing.assert_close(far, 2 * near)
