import itertools
import json
import re

import pytest

from gadgets.errors import InputError
from gadgets.mrd.header import parse_header
from gadgets.tools.viewer.markup import asset
from gadgets.tools.viewer.page import Page, script, write_page
from tests.tools.viewer.images import image, ramp

HEADER = parse_header(
    """<ismrmrdHeader>
    <subjectInformation><patientName>SECRET^NAME</patientName></subjectInformation>
    <studyInformation><accessionNumber>SECRET1</accessionNumber></studyInformation>
    <measurementInformation><protocolName>t2_tse</protocolName>
      <measurementID>SECRET2</measurementID></measurementInformation>
    <acquisitionSystemInformation><institutionName>SECRET3</institutionName>
    </acquisitionSystemInformation></ismrmrdHeader>"""
)
IMAGE_BYTES = ramp().nbytes


def rendered(images, **options):
    """The page, and the scan that its script gets."""
    with Page("scan", **options) as page:
        for each in images:
            page.add(each)
        text = "".join(page.render())
    return text, json.loads(re.search(r'id="scan">(.*?)</script>', text)[1])


def scan_of(slices, repetitions, warned=()):
    for number, (repetition, slice_) in enumerate(
        itertools.product(*map(range, (repetitions, slices)))
    ):
        meta = {"CSMRI_Warning": "motion"} if number in warned else {}
        for role in ("reconstruction", "zero_filled"):
            yield image(ramp(), meta | {"CSMRI_Role": role}, slice=slice_, repetition=repetition)


def test_patient_details_are_left_out_unless_asked_for():
    foreign = [image(meta={"DicomJson": "SECRET4", "ImageComments": "SECRET5"})]
    text, _ = rendered(foreign, header=HEADER)
    assert "t2_tse" in text
    assert "SECRET" not in text
    text, _ = rendered(foreign, header=HEADER, patient=True)
    assert all(f"SECRET{part}" in text for part in ("^NAME", 1, 3, 4, 5))


def test_companions_go_before_any_image_does():
    _, scan = rendered(scan_of(4, 5, warned=[7]), most_bytes=25 * IMAGE_BYTES)
    assert [len(each["layers"]) for each in scan["images"]] == [1] * 7 + [2] + [1] * 12
    assert "19 images lack their companions" in " ".join(scan["notes"])


def test_a_long_scan_keeps_whole_volumes_and_every_warned_image():
    warned = range(5, 400, 50)
    text, scan = rendered(scan_of(4, 100, warned), most_bytes=40 * IMAGE_BYTES)
    kept = {number for number, each in enumerate(scan["images"]) if each["layers"]}
    assert kept >= {*warned, 0, 1, 2, 3, 396, 397, 398, 399}
    assert 36 <= text.count('id="plane-') <= 40
    assert f"{400 - len(kept)} of its 400 images are left out" in text.partition("<script")[0]
    assert scan["binning"] == 1


def test_one_image_past_the_limit_is_binned():
    _, scan = rendered([image(ramp())], most_bytes=IMAGE_BYTES // 4)
    assert (scan["binning"], list(scan["images"][0]["layers"])) == (2, ["result"])


def test_images_with_equal_counters_and_lone_companions_are_all_shown():
    lone = image(ramp(), {"CSMRI_Role": "error_map"}, image_series_index=4)
    _, scan = rendered([image(), image(), image(), lone])
    axes = [[(a["name"], a["values"]) for a in series["axes"]] for series in scan["series"]]
    assert axes == [[("image", [0, 1, 2])], []]


def test_no_image_gives_no_file(tmp_path):
    with pytest.raises(InputError, match="no image"):
        write_page(tmp_path / "page.html", [image(ramp(shape=(0, 4)))], title="scan")
    assert not list(tmp_path.iterdir())


def test_the_script_can_stand_inside_a_page_and_writes_no_markup():
    assert not re.search(r"</script|<!--|^import |^export |innerHTML|eval\(", script(), re.M)
    assert not re.search(r"url\(|@import", asset("viewer.css") + asset("report.css"))
