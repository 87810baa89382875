"""`csmri convert` gives what `recon` would have written, also from a scan that failed."""

import json

import nibabel
import numpy as np
import pydicom
import pytest
from typer.testing import CliRunner

from gadgets import Pipeline
from gadgets.cli.main import build_app
from gadgets.errors import CsmriError, InputError
from gadgets.files.writing.outputs import open_output
from gadgets.files.writing.series import true_values


def convert(*words):
    app = build_app(["convert"])
    return CliRunner().invoke(app, ["convert", *map(str, words)], catch_exceptions=False).output


@pytest.fixture(scope="module")
def made(small_scan):
    scan = small_scan(slices=2)
    images = list(Pipeline("wavelet").run(scan.header, scan.acquisitions()))
    images[1].meta["CSMRI_Warning"] = ["a doubt; its cure"]
    return scan.header, images


def save(path, made, failure=None):
    with open_output(str(path)) as output:
        output.begin(made[0])
        for image in made[1]:
            output.write(image)
        if failure:
            raise failure


@pytest.mark.parametrize("stored", ["in.h5", "in.stream"])
@pytest.mark.parametrize("name", ["out.nii", "out.png", "out.stream"])
def test_converting_equals_writing_directly(tmp_path, made, stored, name):
    save(tmp_path / stored, made)
    (tmp_path / "direct").mkdir()
    save(tmp_path / "direct" / name, made)
    assert "images: 2" in convert(tmp_path / stored, "-o", tmp_path / name)
    for path in (tmp_path / "direct").iterdir():
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("ending", [".h5", ".stream"])
def test_the_images_of_a_failed_scan_become_dicom(tmp_path, made, ending):
    with pytest.raises(InputError):
        save(tmp_path / f"out{ending}", made, InputError("the scan broke"))
    convert(tmp_path / f"out.partial{ending}", "-o", f"{tmp_path}/dicom/", "--plain-scale")
    files = [pydicom.dcmread(path) for path in sorted(tmp_path.glob("dicom/*"))]
    assert ["a doubt" in tags.ImageComments for tags in files] == [False, True]
    for tags, image in zip(files, made[1], strict=True):
        assert "RescaleSlope" not in tags
        assert (tags.SeriesDescription, tags.WindowWidth % 1) == ("Simulation_CSMRI", 0)
        (scale,) = json.loads(tags[0x0071, 0x1001].value)["CSMRI_Scale"]
        np.testing.assert_allclose(tags.pixel_array * float(scale), true_values(image)[0, 0])


def test_a_stream_that_breaks_off_gives_its_whole_images_and_a_warning(tmp_path, made):
    save(path := tmp_path / "in.stream", made)
    path.write_bytes(path.read_bytes()[:-100])
    assert "breaks off" in convert(path, "-o", tmp_path / "out.nii")
    assert nibabel.load(tmp_path / "out.nii").shape == (48, 48, 1)


def test_the_viewers_page_carries_the_warnings(tmp_path, made):
    save(tmp_path / "in.h5", made)
    convert(tmp_path / "in.h5", "-o", tmp_path / "out.html")
    assert "a doubt; its cure" in (tmp_path / "out.html").read_text(encoding="utf-8")
    with pytest.raises(CsmriError, match="--force"):
        convert(tmp_path / "in.h5", "-o", tmp_path / "out.html")


def test_refusals_leave_no_file(tmp_path, made, small_scan_file):
    save(stored := tmp_path / "in.h5", made)
    for words, arguments in {
        "csmri recon": (small_scan_file(), "-o", tmp_path / "out.nii"),
        "also an input": (stored, "-o", stored, "--force"),
        "is for DICOM": (stored, "-o", tmp_path / "out.nii", "--plain-scale"),
    }.items():
        with pytest.raises(CsmriError, match=words):
            convert(*arguments)
    assert list(tmp_path.iterdir()) == [stored]
