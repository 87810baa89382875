"""Ways in which scanners and converters depart from the tidy order, as edits of a scan.

Each edit takes a scan and returns another. Lines are made afresh for each pass, so an edit may
change them in place.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from gadgets.mrd import flags
from gadgets.mrd.header import Limit, parse_header
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Acquisition, Image
from gadgets.tools.simulate.scan import Scan

Edit = Callable[[Scan], Scan]
Lines = Iterable[Acquisition]

ROW = "kspace_encode_step_1"


def _has(line: Acquisition, mask: int) -> bool:
    return bool(int(line.header["flags"]) & mask)


def all_lines(change: Callable[[Lines], Lines]) -> Edit:
    """An edit of the lines after the noise lines."""

    def edit(scan: Scan) -> Scan:
        def lines() -> Iterator[Acquisition]:
            for line in scan.acquisitions():
                if not _has(line, flags.NOISE):
                    break
                yield line
            yield from change(line for line in scan.acquisitions() if not _has(line, flags.NOISE))

        return replace(scan, make_lines=lines)

    return edit


def each_line(change: Callable[[Acquisition], None]) -> Edit:
    """An edit of each line after the noise lines, in place."""

    def changed(lines: Lines) -> Iterator[Acquisition]:
        for line in lines:
            change(line)
            line.header["number_of_samples"] = line.data.shape[1]
            yield line

    return all_lines(changed)


def with_limits(scan: Scan, change: Callable[[dict[str, Limit]], dict[str, Limit]]) -> Scan:
    """The scan with other limits in each encoding space."""
    encodings = tuple(replace(each, limits=change(each.limits)) for each in scan.header.encodings)
    return replace(scan, header=with_xml(replace(scan.header, encodings=encodings)))


def sort_lines(*counters: str) -> Edit:
    """Orders the lines by `counters`, the slowest first. Flags stay on their lines."""
    return all_lines(
        lambda lines: sorted(lines, key=lambda line: [line.header["idx"][c] for c in counters])
    )


def clear_flags(mask: int) -> Edit:
    """Takes the flags in `mask` off every line."""

    def clear(line: Acquisition) -> None:
        line.header["flags"] = int(line.header["flags"]) & ~mask

    return each_line(clear)


def renumber(counter: str, number: Callable[[int, int], int]) -> Edit:
    """Gives a counter other values: `number(value, how many there are)`."""

    def edit(scan: Scan) -> Scan:
        limit = scan.header.encodings[0].limits[counter]
        values = [number(value, limit.maximum + 1) for value in range(limit.maximum + 1)]

        def on_line(line: Acquisition) -> None:
            line.header["idx"][counter] = values[line.header["idx"][counter]]

        def truth() -> Iterator[Image]:
            for image in scan.make_truth():
                if counter in image.header.dtype.names:  # type: ignore[operator]
                    image.header[counter] = values[image.header[counter]]
                yield image

        moved = Limit(min(values), max(values), values[limit.center or 0])
        edited = replace(each_line(on_line)(scan), make_truth=truth)
        return with_limits(edited, lambda limits: limits | {counter: moved})

    return edit


def rewrite_header(pattern: bytes, replacement: bytes) -> Edit:
    """Substitutes in the header's XML."""

    def edit(scan: Scan) -> Scan:
        return replace(scan, header=parse_header(re.sub(pattern, replacement, scan.header.raw)))

    return edit


def add_junk(*kinds: int) -> Edit:
    """After each fifth line, a bright one with the same counters and one of the flags `kinds`."""

    def with_junk(lines: Lines) -> Iterator[Acquisition]:
        for number, line in enumerate(lines):
            yield line
            if number % 5 == 0:
                header = line.header.copy()
                header["flags"] = kinds[number // 5 % len(kinds)]
                yield Acquisition(header, np.full_like(line.data, 10))

    return all_lines(with_junk)


def drop_limits(scan: Scan) -> Scan:
    return with_limits(scan, lambda limits: {})


def other_group(scan: Scan) -> Scan:
    return replace(scan, group="study/raw")


def thin_second_average(scan: Scan) -> Scan:
    """Only the central half of k-space is measured twice."""
    rows = scan.header.encodings[0].limits[ROW]

    def is_kept(line: Acquisition) -> bool:
        counters = line.header["idx"]
        return (
            not counters["average"]
            or 4 * abs(int(counters[ROW]) - rows.maximum // 2) < rows.maximum
        )

    return all_lines(lambda lines: filter(is_kept, lines))(scan)


def fill_with_zeros(scan: Scan) -> Scan:
    """Skipped rows come as lines of zeros, as when a full scan is undersampled afterwards."""
    last = scan.header.encodings[0].limits[ROW].maximum

    def filled(lines: Lines) -> Iterator[Acquisition]:
        expected = 0
        for line in lines:
            row = int(line.header["idx"][ROW])
            end = last + 1 if _has(line, flags.LAST_IN_SLICE) else row + 1
            for step in range(expected if expected <= row else 0, end):
                header = line.header.copy()
                header["idx"][ROW] = step
                header["flags"] = flags.LAST_IN_SLICE * (step == last)
                yield Acquisition(header, line.data * (step == row))
            expected = end

    return all_lines(filled)(scan)


@all_lines
def shuffle(lines: Lines) -> Lines:
    held = list(lines)
    return [held[index] for index in np.random.default_rng(0).permutation(len(held))]


@all_lines
def calibrate_last(lines: Lines) -> Lines:
    return sorted(lines, key=lambda line: _has(line, flags.CALIBRATION))


@each_line
def cut_echo(line: Acquisition) -> None:
    cut = line.data.shape[1] // 8
    line.data = line.data[:, cut:]
    line.header["center_sample"] -= cut


@each_line
def add_discards(line: Acquisition) -> None:
    line.data = np.pad(line.data, ((0, 0), (6, 2)), constant_values=10)
    line.header["discard_pre"], line.header["discard_post"] = 6, 2
    line.header["center_sample"] += 6


@each_line
def reverse_odd_rows(line: Acquisition) -> None:
    if line.header["idx"][ROW] % 2:
        line.data = line.data[:, ::-1].copy()
        line.header["flags"] |= flags.REVERSE
        line.header["center_sample"] = line.data.shape[1] - 1 - line.header["center_sample"]


@each_line
def unset_centre(line: Acquisition) -> None:
    line.header["center_sample"] = 0
