import numpy as np
import pytest

import gadgets
from gadgets.api.selection import Selection, selected_lines
from gadgets.mrd import flags

QUICK = {"config": "wavelet", "iterations": 2, "error_estimate": False, "pixel_type": "float32"}


@pytest.mark.parametrize(
    "given",
    ["slice=0,4-6,echo=1", " Slice = 4–6 , slice=0,contrast=1", {"slice": [0, 4, 5, 6], "echo": 1}],
)
def test_spellings(given):
    assert str(Selection.parse(given)) == "slice=0,4-6,contrast=1"


@pytest.mark.parametrize("given", ["", "3", "slice", "slice=", "slice=-1", "slice=3-1", "slise=1"])
def test_what_is_no_selection_is_refused_with_a_cure(given):
    with pytest.raises(gadgets.CsmriError, match=r"; (write counters|did you mean 'slice')"):
        Selection.parse(given)


@pytest.mark.parametrize(
    ("form", "settings", "only"),
    [
        ("interleaved_slices", {}, {"slice": 1}),
        ("reference_once", {"slices": 2}, {"slice": 1, "repetition": 1}),
        ("reference_last", {"repetitions": 2}, {"repetition": 0}),
        ("embedded_once", {}, {"repetition": 1}),
        ("interleaved_calibration", {}, {"repetition": 1}),
        ("contrasts", {}, {"contrast": 1}),
        ("incomplete_phase", {}, {"phase": 0}),
    ],
)
def test_a_part_has_the_values_of_the_whole_scan(small_scan_file, form, settings, only):
    path = small_scan_file(form, **settings)
    whole = gadgets.reconstruct_scan(path, component="complex", **QUICK)
    part = gadgets.reconstruct_scan(path, component="complex", only=only, **QUICK)
    wanted = [image for image in whole if only.items() <= image.counters.items()]
    assert 0 < len(part) == len(wanted) < len(whole)
    for ours, theirs in zip(part, wanted, strict=True):
        np.testing.assert_allclose(ours.values, theirs.values, atol=1e-4)
    assert part.warnings == []


def test_other_slices_and_far_repetitions_do_not_reach_the_chain(small_scan):
    scan = small_scan(slices=2, repetitions=40, size=(16, 16), coils=1, calibration=4)
    selection = Selection.parse("slice=1,repetition=2")
    kept = [
        line.header for line in selected_lines(scan.header, scan.acquisitions(), selection, print)
    ]
    lines = [header["idx"] for header in kept if not int(header["flags"]) & flags.NOISE]
    assert len(lines) < len(kept)
    assert {(line["slice"], line["repetition"]) for line in lines} == {(1, n) for n in range(35)}


def test_what_the_scan_lacks_is_named(small_scan_file):
    path = small_scan_file(slices=2)
    with pytest.raises(gadgets.CsmriError, match="no image has slice=5; the scan has slice=0-1"):
        gadgets.reconstruct_scan(path, only="slice=5", **QUICK)
    result = gadgets.reconstruct_scan(path, only="slice=1-3", **QUICK)
    assert result.warnings == ["slice=1-3 names more than the scan has, which is slice=0-1"]
