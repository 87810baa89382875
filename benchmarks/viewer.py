"""How long the viewer's page for 500 images takes to write, to open in Chromium, and to page."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from gadgets.mrd.messages import IMAGE_HEADER, Image
from gadgets.tools.simulate.objects import phantom
from gadgets.tools.viewer.page import write_page

SLICES, PHASES, SIDE = 20, 25, 256
STEPS = 20
_PAINTED = "#app[aria-busy=false]"


def images() -> Iterator[Image]:
    """Each with its zero filling, and with noise of 1 %, which is what does not compress."""
    random, volume = np.random.default_rng(0), phantom((SLICES, SIDE, SIDE))
    for number in range(SLICES * PHASES):
        header = np.zeros(1, IMAGE_HEADER)[0]
        header["phase"], header["slice"] = divmod(number, SLICES)
        for role in ("reconstruction", "zero_filled"):
            pixels = np.abs(4000 * volume[number % SLICES] + random.normal(0, 40, (SIDE, SIDE)))
            meta = {"CSMRI_Role": [role], "CSMRI_ErrorEstimate": ["0.03"]}
            yield Image(header, pixels.astype(np.uint16)[None, None], meta)


def main() -> None:
    scan = list(images())
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        path, began = Path(folder, "page.html"), time.perf_counter()
        write_page(path, scan, title="benchmark")
        print(f"written in {time.perf_counter() - began:.1f} s: {path.stat().st_size / 1e6:.0f} MB")
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page()
        began = time.perf_counter()
        page.goto(path.as_uri(), timeout=0)
        page.wait_for_selector(_PAINTED)
        print(f"first image after {time.perf_counter() - began:.1f} s")
        began = time.perf_counter()
        for _ in range(STEPS):
            page.keyboard.press("ArrowRight")
            page.wait_for_selector(_PAINTED)
        print(f"next frame after {1000 * (time.perf_counter() - began) / STEPS:.0f} ms")
        browser.close()


if __name__ == "__main__":
    main()
