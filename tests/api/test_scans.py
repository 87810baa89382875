import io

import ismrmrd
import nibabel
import numpy as np
import pytest
from PIL import Image as Picture

import gadgets
from gadgets.files.writing.series import true_values
from gadgets.mrd import flags
from gadgets.mrd.hdf5 import write_scan

QUICK = {"iterations": 2, "error_estimate": False}


@pytest.fixture(scope="module")
def result(small_scan_file):
    return gadgets.reconstruct_scan(small_scan_file("oblique"), error_map=True)


def test_images_come_with_true_values_geometry_and_an_estimate(result, small_scan):
    truths = small_scan("oblique").truth
    assert [image.counters["slice"] for image in result] == list(range(len(truths)))
    for image, truth in zip(result, truths, strict=True):
        assert np.linalg.norm(image - truth.data[0, 0]) < 0.1 * np.linalg.norm(truth.data)
        np.testing.assert_allclose(
            image.affine @ (24, 24, 0, 1), (*truth.header["position"], 1), atol=1e-3
        )
        assert image.spacing[1] == pytest.approx(truth.header["field_of_view"][1] / 48)
        assert 0 < image.error_estimate <= result.error_estimate < 0.2
        assert image.companions["error_map"].values.shape == (48, 48)


def test_a_result_is_saved_as_recon_saves_it_and_never_over_its_scan(
    result, small_scan_file, tmp_path
):
    result.save(tmp_path / "out.nii")
    np.testing.assert_allclose(
        np.sort(nibabel.load(tmp_path / "out.nii").get_fdata(), None),
        np.sort(np.array(result), None),
        atol=1e-6,
    )
    with pytest.raises(gadgets.CsmriError, match="also an input"):
        result.save(small_scan_file("oblique"), force=True)


def test_warnings_are_listed_once_and_stay_text_in_a_notebook(small_scan_file):
    result = gadgets.reconstruct_scan(small_scan_file("dead_channel", slices=2), **QUICK)
    assert len(result.warnings) == 1
    assert result.warnings == result[0].warnings == result[1].warnings
    result.warnings.append("<script>")
    assert "&lt;script&gt;" in result._repr_html_()
    assert repr(result) == "<ScanResult of 2 image(s): no error estimate, 2 warning(s)>"


def test_results_show_their_pictures_in_a_notebook(result):
    flat = gadgets.reconstruct(np.pad([[1 + 0j]], 8), error_map=True)
    assert flat.error_estimate is not None
    assert flat.companions["error_map"].dtype == np.float32
    for each in (result, result[0], flat):
        assert np.asarray(Picture.open(io.BytesIO(each._repr_png_()))).max() > 240
        assert f"{100 * each.error_estimate:.1f} %" in each._repr_html_().partition("<img")[0]


def test_a_pipeline_takes_our_lines_and_those_of_the_ismrmrd_package(small_scan_file):
    path, pipeline = small_scan_file(), gadgets.Pipeline("default", QUICK)
    header, lines = gadgets.read_scan(path)
    for line in lines:
        line.data *= 2
    (doubled,) = pipeline.run(header, lines)
    with ismrmrd.Dataset(path, mode="r") as file:
        parsed = ismrmrd.xsd.CreateFromDocument(file.read_xml_header())
        theirs = [file.read_acquisition(n) for n in range(file.number_of_acquisitions())]
    (image,) = pipeline.run(parsed, theirs)
    (expected,) = gadgets.reconstruct_scan(path, **QUICK)
    np.testing.assert_allclose(image.data, expected.data, atol=1)
    np.testing.assert_allclose(true_values(doubled), 2 * true_values(expected), atol=2e-3)


@pytest.mark.parametrize("messages", [np.zeros((3, 4, 8)), "scan.h5", [{"data": 1}]])
def test_a_scan_that_nothing_handled_is_an_error(small_scan, messages):
    with pytest.raises(gadgets.CsmriError, match=r"no gadget of default handles .*; give Acq"):
        list(gadgets.Pipeline().run(small_scan().header, messages))


def test_a_separate_noise_scan_gives_what_the_scans_own_noise_does(small_scan_file, tmp_path):
    header, lines = gadgets.read_scan(small_scan_file())
    for name, wanted in (("noise.h5", flags.NOISE), ("rest.h5", 0)):
        part = [line for line in lines if int(line.header["flags"]) & flags.NOISE == wanted]
        write_scan(tmp_path / name, header, part)
    (whole,) = gadgets.reconstruct_scan(small_scan_file(), **QUICK)
    (joined,) = gadgets.reconstruct_scan(tmp_path / "rest.h5", noise=tmp_path / "noise.h5", **QUICK)
    assert joined.meta["CSMRI_NoiseLevel"] == whole.meta["CSMRI_NoiseLevel"]
    with pytest.raises(gadgets.CsmriError, match=r"no image|only noise"):
        gadgets.reconstruct_scan(tmp_path / "noise.h5")
