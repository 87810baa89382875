"""`csmri view` as its users run it. What its page does is tested in tests/tools/viewer."""

import os
import subprocess
import sys
from pathlib import Path
from urllib.request import url2pathname

import pytest

from gadgets.mrd.hdf5 import ImageWriter
from tests.tools.viewer.images import image, ramp

pytestmark = pytest.mark.usefixtures("stored")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """`old/images.h5` and `new/images.h5`, whose last slice is a tenth brighter."""
    monkeypatch.chdir(tmp_path)
    for folder, gain in (("old", 1), ("new", 1.1)):
        Path(folder).mkdir()
        with ImageWriter(f"{folder}/images.h5") as writer:
            for n in range(3):
                writer.write(image(ramp(), {"RescaleSlope": gain if n == 2 else 1}, slice=n))


def test_piped_images_open_in_the_users_browser_without_torch(tmp_path):
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o755)
    command = [sys.executable, "-X", "importtime", "-m", "gadgets", "view", "-"]
    environment = os.environ | {"BROWSER": str(browser), "TMPDIR": str(tmp_path)}
    environment["PYTHONPATH"] = str(Path(__file__).parents[2])
    with Path("old/images.h5").open("rb") as file:
        result = subprocess.run(
            command, stdin=file, capture_output=True, text=True, env=environment, check=True
        )
    page = Path(url2pathname(Path("opened").read_text().strip().removeprefix("file://")))
    assert page.read_text("utf-8").count('id="plane-') == 3
    assert page.parent.stat().st_mode & 0o077 == 0
    assert "torch" not in {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


def test_two_results_are_compared(csmri):
    status, out, _ = csmri("view", "new/images.h5", "old/images.h5", "-o", "page.html")
    assert status == 0
    assert "difference:     at most 10.0 % (slice 2), median 0 %" in out
    assert "<title>new/images.h5 and old/images.h5<" in Path("page.html").read_text("utf-8")
    words = ("new/images.h5", "old/images.h5", "--only", "slice=0-1", "-o", "page.html", "-f")
    assert "the values are identical" in csmri("view", *words)[1]


def test_a_raw_scan_is_reconstructed_with_its_companions(csmri, small_scan_file):
    words = ("--only", "slice=1", "--set", "network_share=false", "-o", "page.html")
    status, out, err = csmri("view", small_scan_file(slices=2), *words)
    assert (status, err, out.partition(":")[0]) == (0, "", "error estimate")
    page = Path("page.html").read_text("utf-8")
    assert page.count('id="plane-') == 3
    assert all(f'"{name}":{{"plane"' in page for name in ("result", "zero_filled", "error_map"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing.h5"], "no such file"),
        (["old/images.h5", "missing.h5"], "no such file"),
        (["old"], "no MRD file"),
        (["old/images.h5", "-c", "best"], "already reconstructed"),
        (["old/images.h5", "--only", "slice=7"], "the scan has slice=0-2"),
        (["old/images.h5", "-o", "old/images.h5", "-f"], ".html"),
    ],
)
def test_bad_input_gets_one_line_and_no_page(csmri, words, cause):
    status, out, err = csmri("view", "-o", "page.html", *words)
    assert (status, out, err.count("\n"), Path("page.html").exists()) == (1, "", 1, False)
    assert cause in err
