"""Edits of a scan that mislabel its lines or lose some, as converters and sequences do."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from gadgets.mrd import flags
from gadgets.mrd.header import Limit
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Acquisition, Image
from gadgets.tools.simulate.edits import ROW, Edit, Lines, all_lines, each_line, with_limits
from gadgets.tools.simulate.scan import Scan

SEGMENTS = 17
_KEPT_SEGMENTS = (0, 1, 2, 15, 16)


def _rows(scan: Scan) -> Limit:
    return scan.header.encodings[0].limits[ROW]


def _keep(is_kept: Callable[[Acquisition], bool]) -> Edit:
    return all_lines(lambda lines: filter(is_kept, lines))


def hide_counter(counter: str, user: int | None = None) -> Edit:
    """Leaves an image counter at 0. Its value goes into `idx.user[user]`, or is lost."""

    def on_line(line: Acquisition) -> None:
        counters = line.header["idx"]
        if user is not None:
            counters["user"][user] = counters[counter]
        counters[counter] = 0

    def edit(scan: Scan) -> Scan:
        def truth() -> Iterator[Image]:
            for image in scan.make_truth():
                image.header[counter] = 0
                yield image

        edited = replace(each_line(on_line)(scan), make_truth=truth)
        return with_limits(edited, lambda limits: limits | {counter: Limit(0, 0, 0)})

    return edit


def sets_as_averages(scan: Scan) -> Scan:
    """Different images are counted as averages of the first, which is the truth."""
    sets = scan.header.encodings[0].limits["set"]

    def on_line(line: Acquisition) -> None:
        line.header["idx"]["average"], line.header["idx"]["set"] = line.header["idx"]["set"], 0

    edited = replace(
        each_line(on_line)(scan),
        make_truth=lambda: (image for image in scan.make_truth() if not image.header["set"]),
    )
    return with_limits(edited, lambda limits: limits | {"average": sets, "set": Limit(0, 0, 0)})


@each_line
def number_shots(line: Acquisition) -> None:
    line.header["idx"]["user"][0] = line.header["idx"][ROW] % 4


def follow_breathing(scan: Scan) -> Scan:
    """The slice moves by up to 3 mm from line to line, and is at rest for the centre."""

    def move(line: Acquisition) -> None:
        row = int(line.header["idx"][ROW]) - (_rows(scan).center or 0)
        line.header["position"] += 3 * math.sin(row / 3) * line.header["slice_dir"]

    return each_line(move)(scan)


def cut_last_phase(scan: Scan) -> Scan:
    """Rows come in blocks, one a heartbeat, and the last phase has only those at the edges."""
    last, rows = scan.header.encodings[0].limits["phase"].maximum, _rows(scan).maximum + 1

    def segmented(lines: Lines) -> Iterator[Acquisition]:
        for line in lines:
            counters = line.header["idx"]
            counters["segment"] = int(counters[ROW]) * SEGMENTS // rows
            if counters["phase"] < last or counters["segment"] in _KEPT_SEGMENTS:
                yield line

    limit = {"segment": Limit(0, SEGMENTS - 1, 0)}
    return with_limits(all_lines(segmented)(scan), lambda limits: limits | limit)


def lose_rows(scan: Scan) -> Scan:
    """An eighth of k-space is lost, between its centre and its edge."""
    rows = _rows(scan).maximum + 1
    return _keep(lambda line: not 1 <= int(line.header["idx"][ROW]) * 8 / rows < 2)(scan)


def lose_last_slice(scan: Scan) -> Scan:
    last = scan.header.encodings[0].limits["slice"].maximum
    return replace(
        _keep(lambda line: line.header["idx"]["slice"] != last)(scan),
        make_truth=lambda: (image for image in scan.make_truth() if image.header["slice"] != last),
    )


@each_line
def negate_odd_rows(line: Acquisition) -> None:
    if line.header["idx"][ROW] % 2:
        line.data = -line.data


def lose_noise_scan(scan: Scan) -> Scan:
    """The header names an earlier scan for the noise, and there is none."""
    return replace(
        scan,
        header=with_xml(replace(scan.header, noise_dependency="never_sent")),
        make_lines=lambda: (
            line for line in scan.make_lines() if not int(line.header["flags"]) & flags.NOISE
        ),
    )
