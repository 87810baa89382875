import numpy as np

from gadgets.mrd.messages import IMAGE_HEADER, Image
from gadgets.tools.viewer.digest import MOST_PANELS, Digest
from gadgets.tools.viewer.doubts import MOST_ALIKE
from gadgets.tools.viewer.report import Section, render_report


def image(repetition=0, **meta):
    header = np.zeros(1, IMAGE_HEADER)[0]
    header["repetition"] = repetition
    return Image(header, np.full((1, 1, 4, 4), repetition, np.float32), meta)


def test_a_long_scan_leaves_an_even_and_bounded_sample():
    digest = Digest()
    for repetition in range(200):
        digest.add(image(repetition, CSMRI_Warning=[f"warning {repetition}"]))
        digest.add(image(repetition, CSMRI_Role=["zero_filled"]))
    assert [panel.zero_filled[0, 0] for panel in digest.panels] == list(range(0, 200, 16))
    assert len(digest.panels) <= MOST_PANELS
    assert (digest.images, len(digest.warnings)) == (200, MOST_ALIKE + 1)


def test_rejected_steps_and_a_rising_energy_are_shown():
    digest = Digest()
    energy, accepted = ["3", "2", "2.5", "1"], ["1", "0", "1"]
    digest.add(image(CSMRI_Energy=energy, CSMRI_Accepted=accepted, CSMRI_StopReason=["schedule"]))
    assert digest.facts()["accepted steps"] == "2 of 3"
    assert digest.facts()["energy"].startswith("ROSE")
    page = render_report("title", "", [Section("scan", panels=digest.panels)]).decode()
    assert (page.count("<circle"), page.count('class="rejected"')) == (2, 1)
