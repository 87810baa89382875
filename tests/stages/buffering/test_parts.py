"""Sorting, completion and references, each without the others."""

import pytest

from gadgets.mrd import flags
from gadgets.stages.buffering.cartesian.layout import CartesianLayout
from gadgets.stages.buffering.completion import Completion
from gadgets.stages.buffering.layout import Frame
from gadgets.stages.buffering.layouts import open_layout
from gadgets.stages.buffering.lines import Key
from gadgets.stages.buffering.references import References
from gadgets.stages.buffering.sorting import Sorter, tag_of
from tests.stages.scan_ends import altered


def read(scan):
    """The layout, and each line with its key."""
    layout = CartesianLayout(scan.header, 0)
    tagged = [(message, tag_of(message)) for message in altered(scan.acquisitions())]
    return layout, [(tag.key, layout.read(message, tag)) for message, tag in tagged]


def test_tag_has_the_fields_of_the_header(small_scan):
    counters = {"kspace_encode_step_1": 1, "kspace_encode_step_2": 2, "average": 3, "slice": 4}
    counters |= {"contrast": 5, "phase": 6, "repetition": 7, "set": 8, "segment": 9}
    message = altered(small_scan("discarded_samples").acquisitions(), **counters)[0]
    key = Key(repetition=7, set=8, phase=6, contrast=5, slice=4, space=0)
    assert tag_of(message)[:6] == (key, flags.FIRST_IN_SLICE, (2, 1), 3, 9, (6, 2, 54))


@pytest.mark.parametrize(
    ("bits", "uses"),
    [
        (0, (True, False)),
        (flags.CALIBRATION, (False, True)),
        (flags.CALIBRATION_AND_IMAGING, (True, True)),
        (flags.ANY_CALIBRATION, (True, True)),
        (flags.CALIBRATION | flags.NAVIGATION, "navigator"),
    ],
)
def test_sorter_says_what_a_line_is_for(small_scan, bits, uses):
    scan = small_scan()
    message = altered(scan.acquisitions())[0]
    message.header["flags"] = bits
    found = Sorter(scan.header, open_layout).sort(message, tag_of(message))
    assert (found if isinstance(found, str) else (found.imaging, found.calibrating)) == uses


def test_completion_ends_each_frame_with_its_last_line(small_scan):
    layout, lines = read(small_scan(slices=2))
    completion, ended = Completion(embedded=lambda frame: []), []
    for number, (key, line) in enumerate(lines, 1):
        for frame in completion.ended_by(completion.add(key, layout, line), line):
            ended.append((frame.key.slice, number))
            completion.close(frame, recall=True)
    assert (ended, completion.frames) == ([(0, 32), (1, 64)], {})


def test_references_make_a_frame_wait_for_a_settled_scan(small_scan):
    layout, lines = read(small_scan("separate_reference"))
    key, references = lines[0][0], References()
    frame = Frame(key, layout)
    for _, line in lines[16:]:
        frame.add(line)
    assert references.choose(frame, final=False) is None
    assert references.choose(frame, final=True).reference is None
    for _, line in lines[:16]:
        references.add(key, layout.grid, line, streamed=True)
    assert references.choose(frame, final=False) is None
    assert references.settle_all() == [key]
    assert len(references.choose(frame, final=False).reference.lines) == 16
