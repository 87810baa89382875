"""The viewer in Debian's Chromium, worked by real keys and clicks."""

import io
import re
import shutil

import numpy as np
import pytest
from PIL import Image as Picture

from gadgets.tools.viewer.page import Page


class Screen:
    """What a person sees of one viewer. Each action waits until the viewer has painted."""

    def __init__(self, page, frame=None):
        self.page, self.frame = page, frame or page.main_frame
        self.settle()

    def settle(self):
        self.frame.evaluate("new Promise((done) => requestAnimationFrame(done))")
        self.frame.wait_for_selector("#app[aria-busy=false]")

    def text(self, selector):
        return " ".join(" ".join(self.frame.locator(selector).all_inner_texts()).split())

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.settle()

    def click(self, selector):
        self.frame.locator(selector).click()
        self.settle()

    def pane(self, layer="result"):
        return self.frame.locator(f".pane[data-layer={layer}]")

    def spot(self, across=0, down=0, layer="result"):
        """The place that is so many screen pixels from a pane's middle."""
        box = self.pane(layer).bounding_box()
        return box["x"] + box["width"] / 2 + across, box["y"] + box["height"] / 2 + down

    def point(self, across=2, down=2):
        """Point there, and return the readout's numbers by their names."""
        self.page.mouse.move(*self.spot(across, down))
        self.settle()
        found = re.findall(r"([A-Za-z][A-Za-z.' ]*?) (-?\d[\d.e+-]*|NaN)", self.text("#readout"))
        return {name: float(value) for name, value in found}

    def drag(self, across, down, button="left"):
        self.page.mouse.move(*self.spot())
        self.page.mouse.down(button=button)
        self.page.mouse.move(*self.spot(across, down), steps=2)
        self.page.mouse.up(button=button)
        self.settle()

    def wheel(self, notches, key=None):
        if key:
            self.page.keyboard.down(key)
        self.page.mouse.wheel(0, 100 * notches)
        self.settle()
        if key:
            self.page.keyboard.up(key)

    def picture(self, layer="result"):
        """A screenshot of a pane, as `[y, x, rgb]`."""
        shot = self.page.screenshot(clip=self.pane(layer).bounding_box())
        return np.asarray(Picture.open(io.BytesIO(shot)).convert("RGB")).astype(int)

    def colour(self, layer="result"):
        picture = self.picture(layer)
        return picture[picture.shape[0] // 2, picture.shape[1] // 2].tolist()


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Debian's chromium is not installed")
    with playwright.sync_playwright() as driver:
        # No name resolves, so not even the browser itself calls out.
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        started = driver.chromium.launch(executable_path=chromium, args=offline, timeout=300_000)
        yield started.new_context(viewport={"width": 1100, "height": 640})
        started.close()


@pytest.fixture
def open_file(browser):
    """Opens a file. The test fails on any script error, complaint, alert or further request."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda note: note.type == "error" and faults.append(note.text))
    page.on("request", lambda call: call.is_navigation_request() or faults.append(call.url))

    def opened(path, inside=False):
        page.goto(path.as_uri())
        if inside:
            page.frame_locator("iframe").first.locator("#app").wait_for()
        return Screen(page, page.query_selector("iframe").content_frame() if inside else None)

    yield opened
    page.close()
    assert not faults


@pytest.fixture
def show(open_file, tmp_path):
    """`show(images, others=None, **options)`: the `Screen` of their page."""

    def shown(images, others=None, title="scan.h5", **options):
        with Page(title, names=others and ("ours", "theirs"), **options) as page:
            for image in images:
                page.add(image)
            for image in others or ():
                page.add_other(image)
            page.write(tmp_path / "page.html")
        return open_file(tmp_path / "page.html")

    return shown
