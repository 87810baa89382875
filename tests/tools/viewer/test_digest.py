import numpy as np
from PIL import Image as Picture

from gadgets.tools.viewer.digest import MOST_PANELS, Digest
from gadgets.tools.viewer.doubts import MOST_ALIKE, MOST_WARNINGS
from gadgets.tools.viewer.preview import write_preview
from gadgets.tools.viewer.report import Section, render_report
from tests.tools.viewer.images import image


def long_scan(warnings):
    """200 repetitions with zero filling; `warnings(repetition)` gives each its own."""
    shown = []
    digest = Digest(shown.append)
    for n in range(200):
        meta = {"CSMRI_Warning": warnings(n), "CSMRI_ErrorEstimate": 0.2 if n == 77 else 0.03}
        digest.add(image(meta=meta, repetition=n))
        digest.add(image(np.full((4, 4), n), {"CSMRI_Role": "zero_filled"}, repetition=n))
    return digest, shown


def test_a_long_scan_leaves_an_even_and_bounded_sample():
    digest, _ = long_scan(lambda n: [])
    assert [panel.zero_filled[0, 0] for panel in digest.panels] == list(range(0, 200, 16))
    assert len(digest.panels) <= MOST_PANELS
    assert digest.leading_panel.title == "slice 0, repetition 96"
    lead = ("error estimate", "at most 20.0 % (slice 0, repetition 77), median 3.0 %")
    assert next(iter(digest.facts().items())) == lead


def test_a_flood_of_one_kind_of_warning_hides_no_other():
    _, shown = long_scan(lambda n: [f"lines {n} to {n + 2} disagree", *["a spike"] * (n == 199)])
    assert (len(shown), shown[-1]) == (MOST_ALIKE + 2, "a spike")
    _, shown = long_scan(lambda n: ["x" * (n + 1)])
    assert len(shown) == MOST_WARNINGS + 1


def test_the_preview_has_the_most_doubtful_image_and_every_warning(tmp_path):
    digest, shown = long_scan(lambda n: ["no noise scan", *["$a_ <b> 漢"] * (n in (5, 77))])
    digest.warn("slice 0, repetition 5: $a_ <b> 漢")
    digest.warn("the file is cut short")
    assert len(shown) == 3
    assert digest.leading_panel.zero_filled[0, 0] == 77
    write_preview(tmp_path / "p.png", digest, digest.leading_panel)
    with Picture.open(tmp_path / "p.png") as picture:
        assert picture.text["Title"] == "Estimated error 20.0 %"
        assert picture.text["Warning"].splitlines() == [
            "Warning (all 200 images): no noise scan",
            "Warning (slice 0, repetition 5; slice 0, repetition 77): $a_ <b> 漢",
            "Warning (the scan): the file is cut short",
        ]
        red, _, blue = np.asarray(picture.convert("RGB"), int)[-60:].transpose(2, 0, 1)
    assert (red - blue > 100).sum() > 200  # They are drawn too.


def test_rejected_steps_and_a_rising_energy_are_shown():
    digest = Digest()
    meta = {"CSMRI_Energy": ["3", "2", "2.5", "1"], "CSMRI_Accepted": ["1", "0", "1"]}
    digest.add(image(meta=meta | {"CSMRI_StopReason": "schedule"}))
    assert digest.facts()["accepted steps"] == "2 of 3"
    assert digest.facts()["energy"].startswith("ROSE")
    page = render_report("title", "", [Section("scan", panels=digest.panels)]).decode()
    assert (page.count("<circle"), page.count('class="rejected"')) == (2, 1)
