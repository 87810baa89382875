"""Images that never come, and images that have less than their peers."""

import pytest

from gadgets.mrd.header import Limit
from tests.stages.scan_ends import altered, buffered, counter, from_file, with_limits

TINY = {"size": (24, 8), "coils": 2, "calibration": 10}


@pytest.mark.parametrize(
    ("lost", "warning"),
    [
        ({(4, 0), (4, 1)}, "slice 4 never came, though the header announces 0 to 4"),
        ({(number, time) for number in (0, 1, 2) for time in (0, 1)}, "slices 0 to 2 never came"),
        ({(number, time) for number in (1, 3) for time in (0, 1)}, "slices 1, 3 never came"),
        ({(number, 1) for number in range(5)}, "repetition 1 never came"),
        ({(3, 0)}, "1 of 10 images never came, among them slice 3"),
    ],
)
def test_images_that_never_come_are_named(small_scan, lost, warning):
    scan = small_scan(**TINY, slices=5, repetitions=2)
    lines = [
        line
        for line in altered(scan.acquisitions())
        if (counter(line, "slice"), counter(line, "repetition")) not in lost
    ]
    assert [warning in each for each in buffered(scan.header, lines).warnings] == [True]
    assert warning in from_file(scan.header, lines).doubts[-1]
    assert not buffered(scan.header, lines, expect_all_images=False).warnings


def test_a_slice_of_zeros_is_named_on_the_last_image(small_scan):
    scan = small_scan(**TINY, slices=3)
    lines = altered(scan.acquisitions())
    lines = [altered([line], gain=counter(line, "slice") != 1)[0] for line in lines]
    assert "slice 1 never came" in from_file(scan.header, lines).doubts[-1]


def test_counting_from_one_loses_no_image(small_scan):
    scan = small_scan(**TINY, slices=2)
    lines = altered(scan.acquisitions())
    for line in lines:
        line.header["idx"]["slice"] += 1
    assert not buffered(scan.header, lines).warnings


def test_only_the_incomplete_phase_is_warned_of(small_scan):
    scan = small_scan("incomplete_phase", size=(68, 16), acceleration=1)
    first, second, last = buffered(scan.header, scan.acquisitions()).doubts
    assert first == second == ""
    assert "the centre of k-space is missing (rows 12 to 59)" in last
    assert "5 of the 17 segments" in last


@pytest.mark.parametrize(("short", "labelled"), [(0, True), (1, True), (1, False)])
def test_a_phase_that_lacks_interleaved_segments_is_warned_of(small_scan, short, labelled):
    scan = small_scan("phases", size=(68, 16), acceleration=1)
    lines = [
        altered([line], segment=labelled * (counter(line) % 17))[0]
        for line in altered(scan.acquisitions())
        if counter(line, "phase") != short or counter(line) % 17 in (0, 1, 8, 14, 16)
    ]
    header = with_limits(scan.header, segment=Limit(0, 16 * labelled))
    doubts = buffered(header, lines).doubts
    assert ("incomplete" in doubts[short], doubts[1 - short]) == (True, "")


def test_a_series_may_open_with_full_images(small_scan):
    scan = small_scan(size=(64, 8), acceleration=1, repetitions=4)
    lines = [
        line
        for line in altered(scan.acquisitions())
        if counter(line, "repetition") < 2 or counter(line) % 4 == 0
    ]
    assert not buffered(scan.header, lines).warnings
