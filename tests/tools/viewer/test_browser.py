"""The viewer as a person uses it."""

import itertools

import numpy as np
import pytest

from gadgets.mrd.header import parse_header
from gadgets.tools.viewer.report import Check, Section, case_view, render_report
from tests.tools.viewer.images import image, ramp

MARKUP = "</script><!--<script><img src=x onerror=alert(1)> $style & \u2028"


def flat(value, meta=None, **fields):
    return image(np.full((16, 16), value, np.float32), meta, **fields)


def test_wheel_keys_and_sliders_page_through_every_axis(show):
    places = itertools.product(range(3), range(2), range(4))
    screen = show([flat(100 * s + 10 * c + p, slice=s, contrast=c, phase=p) for s, c, p in places])
    assert screen.point()["Value"] == 100
    for keys, value in [
        (["ArrowDown"], 200),
        (["ArrowDown"], 200),
        (["ArrowRight", "ArrowRight"], 202),
        (["."], 212),
        (["Home"], 12),
    ]:
        screen.press(*keys)
        assert screen.point()["Value"] == value
    screen.wheel(1)
    screen.wheel(-1, "Shift")
    assert screen.point()["Value"] == 111
    assert screen.text(".pane .name") == "Reconstruction Slice 1 Echo 1 Phase 1"
    screen.frame.locator("#axis-phase").click(position={"x": 2, "y": 8})
    screen.press("ArrowRight", "ArrowRight", "ArrowRight", "ArrowUp")
    assert screen.point()["Value"] == 13


def test_partitions_series_and_interleaved_slices(show):
    volume = np.arange(5, dtype=np.int16)[:, None, None] * np.ones((16, 16), np.int16) - 2
    depths = {0: 0, 1: 10, 2: 5}
    slices = [flat(n, slice=n, position=(0, 0, z), image_series_index=2) for n, z in depths.items()]
    screen = show([image(volume, image_series_index=1), *slices])
    assert screen.point()["Value"] == 0
    screen.press("ArrowUp")
    assert (screen.point()["Value"], screen.point()["F"]) == (-1, 2)
    screen.press("]", "Home", "ArrowDown")
    assert screen.point()["Value"] == 2


def test_a_cine_plays_round_and_stops(show):
    screen = show([flat(phase, phase=phase) for phase in range(4)])
    screen.click("text=Invert")  # Space must not press this button again.
    screen.page.keyboard.press(" ")
    for phase in (3, 0, 1):
        shown = f"document.querySelector('.name').textContent.includes('Phase {phase}')"
        screen.frame.wait_for_function(f"() => {shown}")
    screen.click("#play")
    stopped = screen.text(".name")
    screen.page.wait_for_timeout(300)
    assert (screen.text(".name"), screen.text("#play")) == (stopped, "Play")


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.float32, np.uint32, np.complex64])
def test_the_readout_gives_true_values(show, dtype):
    pixels = np.random.default_rng(0).integers(0, 65536, (12, 20)).astype(dtype)
    pixels = pixels * np.complex64(0.6 + 0.8j) if dtype == np.complex64 else pixels
    screen = show([image(pixels, {"RescaleSlope": 2e-6})])
    for place in [(2, 2), (-150, 70), (200, -90)]:
        found = screen.point(*place)
        stored = pixels[int(found["y"]), int(found["x"])]
        wanted = 2e-6 * (abs(stored) if dtype == np.complex64 else stored)
        assert found["Value"] == pytest.approx(wanted, rel=1e-5)


def test_dragging_windows_zooms_and_pans(show):
    screen = show([image(ramp())])
    grey, first = screen.colour()[0], screen.point(60, 2)
    assert 100 < grey < 160
    screen.drag(0, -80)
    assert screen.colour()[0] > grey + 30
    screen.drag(200, 0)
    assert "W 509" in screen.text(".levels")  # Twice as wide.
    screen.point(60, 2)
    screen.wheel(-4, "Control")
    assert "Zoom 200 %" in screen.text(".levels")
    assert screen.point(60, 2) == first  # It zooms about the pointer.
    screen.drag(-100, 0, "middle")
    assert screen.point(-40, 2) == first
    screen.drag(0, 200, "right")
    assert "Zoom 100 %" in screen.text(".levels")
    screen.press("r")
    assert (screen.colour()[0], screen.point(60, 2)) == (grey, first)


def test_pixels_have_their_aspect_and_the_patient_lies_as_radiologists_expect(show):
    """Sagittal, with x towards the head and y to the front. The top front corner is marked."""
    pixels = np.full((32, 16), 100, np.uint16)
    pixels[-8:, -4:] = 200
    axes = {"read_dir": (0, 0, 1), "phase_dir": (0, -1, 0), "slice_dir": (1, 0, 0)}
    screen = show([image(pixels, field_of_view=(100, 50, 5), **axes)])
    edges = [f".edge.{side}" for side in ("top", "right", "bottom", "left")]
    assert [screen.text(edge) for edge in edges] == ["H", "P", "F", "A"]
    screen.press("o")
    picture = screen.picture()[..., 2]
    height, width = ((lit := picture > 120)[:, picture.shape[1] // 2 + 40].sum(), lit[300].sum())
    assert height / width == pytest.approx(2, rel=0.05)
    corner = screen.point(-0.45 * width, -0.45 * height)
    assert (corner["Value"], corner["x"], corner["H"]) == (200, 15, 43.8)
    assert corner["A"] > 20
    screen.press("u")
    assert [screen.text(edge) for edge in edges] == ["P", "H", "A", "F"]


def test_an_image_without_directions_gets_no_letters(show):
    screen = show([image(read_dir=0, phase_dir=0, slice_dir=0, field_of_view=0)])
    assert (screen.text(".edge"), screen.text(".size")) == ("", "4 × 4")


def test_the_overview_leads_to_doubtful_images(show):
    images = [
        flat(r, {"CSMRI_ErrorEstimate": 0.03}, slice=s, repetition=r)
        for r in range(20)
        for s in range(3)
    ]
    images[17].meta = {"CSMRI_ErrorEstimate": ["0.142"], "CSMRI_Warning": ["a spike at line 7"]}
    images[51].meta["CSMRI_Warning"] = ["channel 2 is dead"]
    screen = show(images)
    assert screen.text("#headline").startswith(
        "Estimated error at most 14.2 % (slice 2, repetition 5)"
    )
    assert (screen.text(".estimate"), screen.text("#warnings")) == ("3.0 %", "")
    screen.click(".cell.doubtful >> nth=1")
    assert (screen.text(".estimate"), screen.text("#warnings")) == ("14.2 %", "a spike at line 7")
    assert screen.point()["Value"] == 5
    screen.press("n")
    assert screen.text("#warnings") == "channel 2 is dead"
    screen.click("button.doubt:has-text('spike')")
    assert "Slice 2 Repetition 5" in screen.text(".name")


def test_companions_stay_in_step_and_the_error_map_lies_over_the_image(show):
    roles = {"reconstruction": 0, "zero_filled": 1000, "network_share": -300, "error_map": 50}
    screen = show(
        [
            image(ramp(offset + n, dtype=np.float32), {"CSMRI_Role": role}, slice=n)
            for role, offset in roles.items()
            for n in range(2)
        ]
    )
    screen.press("s", "ArrowUp", "+")
    found = screen.point(30, -20)
    value = 16 * found["y"] + found["x"]
    names = ("Value", "Zero filling", "Network's share", "Est. error")
    assert [found[name] - value for name in names] == list(roles.values())
    assert len(set(screen.colour())) == 1
    screen.click("button:has-text('Error map')")
    red, _, blue = screen.colour()
    assert red > blue + 100


def test_two_results_are_compared_on_one_scale(show):
    ours = [image(ramp(1, dtype=np.float32), slice=n) for n in range(4)]
    theirs = [image(ramp(1, dtype=np.float32) * 1000, slice=n) for n in (2, 1, 0)]
    theirs[1].data[..., 8, 8] += 50_000
    theirs[2].header["position"] += 1
    screen = show(ours, theirs)
    assert screen.point()["Difference"] == pytest.approx(0, abs=1e-6)
    assert screen.colour("other") == screen.colour()
    screen.press("ArrowUp")
    found = screen.point()
    assert (found["A"], found["B"], round(found["Difference"])) == (137, 187_000, -50)
    assert screen.text("#difference") == "2.1 %"
    screen.press("m")
    assert screen.point()["Difference"] == 137 - 187_000
    screen.press("Home")
    assert "differ in position: 0 0 0 and 1 1 1" in screen.text("#warnings")
    screen.press("End")
    assert screen.text("#warnings") == "theirs has no image with these counters"


def test_complex_images_that_differ_only_in_phase_differ(show):
    pixels = np.full((8, 8), 3, np.complex64)
    screen = show([image(pixels)], [image(pixels * 1j)])
    assert screen.point()["Difference"] == pytest.approx(3 * 2**0.5, rel=1e-5)


def test_a_scan_past_the_limit_keeps_its_warned_images_and_says_so(show):
    images = [flat(n, repetition=n) for n in range(100)]
    images[37].meta["CSMRI_Warning"] = ["motion"]
    screen = show(images, most_bytes=11 * images[0].data.nbytes)
    assert "89 of its 100 images are left out" in screen.text(".note")
    screen.press("ArrowDown")
    assert screen.point()["Value"] == 11
    screen.press("n")
    assert screen.point()["Value"] == 37
    screen.click(".cell.absent >> nth=0")
    assert "--only" in screen.text(".message")


def test_warned_images_past_the_limit_are_binned(show):
    images = [image(ramp(0, (15, 17), np.float32), {"CSMRI_Warning": "w"}, set=n) for n in range(4)]
    screen = show(images, most_bytes=images[0].data.nbytes)
    found = screen.point()
    assert (found["x"], found["y"], found["Value"]) == (8, 7, ramp(0, (15, 17))[6:8, 8:10].mean())
    assert "Binned 2 × 2" in screen.text(".levels")


@pytest.mark.filterwarnings("ignore:invalid value")
def test_text_stays_text_and_odd_numbers_do_no_harm(show):
    escaped = MARKUP.replace("&", "&amp;").replace("<", "&lt;")
    header = parse_header(
        f"<ismrmrdHeader><subjectInformation><patientName>{escaped}</patientName>"
        "</subjectInformation></ismrmrdHeader>"
    )
    names = ("CSMRI_Warning", "CSMRI_StopReason", "SeriesDescription", MARKUP, "__proto__")
    numbers = {"CSMRI_Energy": ["1", "nan"], "CSMRI_ErrorEstimate": "inf", "RescaleSlope": "x"}
    odd = flat(np.nan, dict.fromkeys(names, MARKUP) | numbers, position=np.nan, read_dir=np.inf)
    companion = flat(1, {"CSMRI_Role": MARKUP}, position=np.nan)
    screen = show([odd, companion], title=MARKUP, header=header, patient=True)
    screen.click("summary")
    screen.press("t")
    for place in ("#title", "#warnings", "#summary", "details", ".about", "#overview", "#tools"):
        assert "<img src=x onerror=alert(1)> $style &" in screen.text(place), place
    screen.press("Escape")
    assert screen.frame.locator("img").count() == 0
    assert (screen.colour(), screen.text(".estimate")) == ([255, 0, 255], "None for this image")
    assert "NaN or infinite" in screen.text("#warnings")


def test_a_failed_case_has_the_viewer_inside_the_report(open_file, tmp_path):
    results, references = ([flat(k + n, slice=n) for n in range(2)] for k in (101, 100))
    view = case_view(MARKUP, results, references)
    section = Section(MARKUP, checks=[Check("values", False, "off")], view=view)
    (tmp_path / "report.html").write_bytes(render_report("Verification", "", [section] * 5))
    screen = open_file(tmp_path / "report.html", inside=True)
    screen.click(".pane[data-layer=result]")
    screen.press("ArrowUp")
    found = screen.point()
    assert (found["A"], found["B"], found["Difference"]) == (101, 100, 1)
    assert screen.page.locator("iframe").count() == 3
    screen.page.get_by_text("Viewer", exact=True).last.click()
    screen.page.frame_locator("#case-4 iframe").locator("#difference").wait_for()


@pytest.mark.parametrize("pause", ["<summary>Viewer", "<template>", "<iframe"])
def test_a_viewer_starts_though_the_browser_pauses_while_reading_it(browser, pause):
    section = Section("case", view=case_view("case", [flat(7)], None))
    report = render_report("Verification", "", [section]).decode()
    cut = report.index(pause)
    with browser.new_page() as page:
        page.evaluate("(text) => document.write(text)", report[:cut])
        page.evaluate("new Promise((done) => setTimeout(done, 50))")
        page.evaluate("(text) => { document.write(text); document.close(); }", report[cut:])
        page.frame_locator("iframe").locator("#app[aria-busy=false]").wait_for(timeout=120_000)
