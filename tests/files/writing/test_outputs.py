"""Images through `open_output`, read back by other people's programs."""

import json
import os
import resource
import shutil
import subprocess
import threading
from dataclasses import replace

import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image as Picture

from gadgets.errors import InputError
from gadgets.files.writing.outputs import open_output
from gadgets.files.writing.staging import OutputError
from gadgets.mrd import wire
from gadgets.mrd.hdf5 import read_images
from gadgets.mrd.header import Header
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import IMAGE_HEADER, Image

OBLIQUE = np.array([[6, 2, 3], [-3, 6, 2], [-2, -3, 6]]) / 7
CENTRE = np.array([12.5, -30, 45])
VOXEL = np.array([1.5, 2.0, 3.0])
HEADER = with_xml(
    Header(
        subject={
            "patientName": "Fantôme^Test",
            "patientID": "P1",
            "patientBirthdate": "1980-02-03",
            "patientGender": "F",
        },
        study={"studyDate": "2024-05-06", "studyTime": "07:08:09", "studyInstanceUID": "1.2.3.4"},
        sequence={"TR": ("5",), "TE": ("2", "4")},
    )
)
NAMES = ("out.h5", "out.stream", "out.nii.gz", "out.png", "out/")


def peer(name):
    return pytest.mark.skipif(not shutil.which(name), reason=f"{name} is not installed")


def field(points):
    """A value that tells where in the patient (LPS) a point is."""
    return 1000 + points @ [1.0, 2.0, 4.0]


def image(offset=0.0, depth=1, axes=OBLIQUE, gain=1.0, **fields):
    """An image of `field`, `offset` mm along its slice direction."""
    header, sides = np.zeros(1, IMAGE_HEADER)[0], np.array([12, 9, depth])
    header["matrix_size"], header["field_of_view"] = sides, sides * VOXEL
    header["position"] = CENTRE + offset * axes[2]
    header["read_dir"], header["phase_dir"], header["slice_dir"] = axes
    header["image_series_index"] = 1
    for name, value in fields.items():
        header[name] = value
    indices = np.moveaxis(np.indices(sides), 0, -1) - sides // 2
    values = gain * field(header["position"] + (indices * VOXEL) @ axes).T[None]
    return Image(header, values.astype(np.float32), {"CSMRI_Energy": ["2", "1"]})


def save(path, images, header=HEADER, **options):
    warnings = []
    with open_output(str(path), warn=warnings.append, **options) as output:
        output.begin(header)
        for each in images:
            output.write(each)
    return warnings


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def assert_in_place(path, shape):
    volume = nibabel.load(path)
    assert sorted(volume.shape) == sorted(shape)
    indices = np.moveaxis(np.indices(volume.shape[:3]), 0, -1)
    points = nibabel.affines.apply_affine(volume.affine, indices) * [-1, -1, 1]
    np.testing.assert_allclose(volume.get_fdata(), field(points), atol=0.05)
    np.testing.assert_allclose(volume.get_qform(), volume.get_sform(), atol=1e-3)


LEFT_HANDED = OBLIQUE * [[1], [1], [-1]]
GEOMETRIES = {
    "interleaved": ([image(4.5 * z, slice=n) for n, z in enumerate([1, 3, 0, 2])], 4),
    "left-handed": ([image(3 * n, axes=LEFT_HANDED, slice=n) for n in range(3)], 3),
    "volume": ([image(depth=6)], 6),
    "slabs": ([image(-15 * n, depth=5, slice=n) for n in range(2)], 10),
    "one slice": ([image()], 1),
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_every_nifti_voxel_is_where_it_was_measured(tmp_path, name):
    images, depth = GEOMETRIES[name]
    assert save(tmp_path / "out.nii.gz", images) == []
    assert_in_place(tmp_path / "out.nii.gz", (12, 9, depth))


@peer("dcm2niix")
@pytest.mark.parametrize("name", GEOMETRIES)
def test_every_dicom_voxel_is_where_dcm2niix_finds_it(tmp_path, name):
    images, depth = GEOMETRIES[name]
    save(tmp_path / "series", images, format="dicom")
    command = ["dcm2niix", "-z", "n", "-f", "back", "-o", tmp_path, tmp_path / "series"]
    subprocess.run(command, check=True, capture_output=True)
    assert_in_place(tmp_path / "back.nii", (12, 9, depth))


def test_directions_in_the_meta_win_for_pixels_that_another_server_turned(tmp_path):
    turned = image()
    turned.header["read_dir"], turned.header["phase_dir"] = OBLIQUE[1], -OBLIQUE[0]
    for name, axis in zip(("ImageRowDir", "ImageColumnDir"), OBLIQUE, strict=False):
        turned.meta[name] = list(map(str, axis))
    save(tmp_path / "out.nii", [turned])
    assert_in_place(tmp_path / "out.nii", (12, 9, 1))


@peer("dcm2niix")
def test_dcm2niix_stacks_repetitions_in_order(tmp_path):
    images = [image(3 * s, gain=1 + r, slice=s, repetition=r) for r in range(3) for s in range(2)]
    save(f"{tmp_path}/series/", images[::-1])
    command = ["dcm2niix", "-z", "n", "-f", "back", "-o", tmp_path, tmp_path / "series"]
    subprocess.run(command, check=True, capture_output=True)
    volumes = nibabel.load(tmp_path / "back.nii").get_fdata()
    np.testing.assert_allclose(volumes, volumes[..., :1] * [1, 2, 3], rtol=1e-3)


HOSTILE = "../a\\b<c>&\x1b[2J\n^=^=^=^^^^" + "é" * 80
HOSTILE_HEADER = Header(
    subject=dict.fromkeys(
        ["patientName", "patientID", "patientGender", "patientWeight_kg"], HOSTILE
    ),
    study=dict.fromkeys(["studyDate", "studyTime", "studyID", "studyInstanceUID"], HOSTILE),
    measurement={"protocolName": HOSTILE},
    sequence={"TR": ("nan",), "TE": (HOSTILE,)},
)


@peer("dciodvfy")
@pytest.mark.parametrize("header", [HEADER, Header(), HOSTILE_HEADER], ids=["full", "bare", "odd"])
def test_dicom_conforms(tmp_path, header):
    faint = image(gain=1e-9)
    faint.meta["SeriesDescription"] = [HOSTILE]
    save(tmp_path / "out.dcm", [faint], header)
    said = subprocess.run(["dciodvfy", tmp_path / "out.dcm"], capture_output=True).stderr
    assert b"MRImage" in said
    assert b"Error" not in said, said


def test_header_text_stays_one_value_and_names_no_file(tmp_path):
    (warning,) = save(f"{tmp_path}/out/", [image()], HOSTILE_HEADER)
    assert "patientID" in warning
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "series1_00001.dcm"]
    tags = pydicom.dcmread(tmp_path / "out/series1_00001.dcm")
    assert tags.PatientID.startswith("../a/b<c>& [2J ")
    assert tags.StudyInstanceUID.is_valid


def test_dicom_carries_the_patient_and_has_fresh_uids(tmp_path):
    for name in "ab":
        assert save(f"{tmp_path}/{name}/", [image(contrast=0), image(contrast=1)]) == []
    files = [pydicom.dcmread(path) for path in sorted(tmp_path.rglob("*.dcm"))]
    first = files[0]
    assert (first.PatientName, first.PatientBirthDate) == ("Fantôme^Test", "19800203")
    assert (first.StudyInstanceUID, first.StudyTime) == ("1.2.3.4", "070809")
    assert (first.ImageType[0], first.ContentQualification) == ("DERIVED", "RESEARCH")
    assert [file.EchoTime for file in files] == [2, 4, 2, 4]
    assert len({file.SOPInstanceUID for file in files}) == 4
    assert len({file.SeriesInstanceUID for file in files}) == 2
    assert json.loads(first[0x0071, 0x1001].value) == {"CSMRI_Energy": ["2", "1"]}


def integers(each, slope):
    return Image(
        each.header, np.rint(each.data / slope).astype("u2"), {"RescaleSlope": [str(slope)]}
    )


def test_a_later_brighter_slice_shares_one_scale_and_is_not_clipped(tmp_path):
    dim, bright = image(0, slice=0), image(3, slice=1, gain=40)
    images, truth = [integers(dim, 0.25), integers(bright, 10)], np.array([dim.data, bright.data])
    truth = truth[:, 0, 0]
    for name in NAMES:
        save(f"{tmp_path}/{name}", images)
    files = [pydicom.dcmread(path) for path in sorted(tmp_path.glob("out/*"))]
    assert len({file.RescaleSlope for file in files}) == 1
    stored = [file.pixel_array * float(file.RescaleSlope) for file in files]
    np.testing.assert_allclose(stored, truth, rtol=1e-3)
    np.testing.assert_allclose(
        nibabel.load(tmp_path / "out.nii.gz").get_fdata().T, truth, rtol=1e-3
    )
    with Picture.open(tmp_path / "out.png") as sheet:
        white = json.loads(sheet.text["CSMRI"])["white"]
        np.testing.assert_allclose(np.array(sheet) / 255, np.hstack(truth) / white, atol=0.003)
    dataset = ismrmrd.Dataset(tmp_path / "out.h5", create_if_needed=False)
    np.testing.assert_array_equal(dataset.read_image("image_1", 1).data, images[1].data)
    dataset.close()
    with (tmp_path / "out.stream").open("rb") as file:
        header, _, last = wire.read_messages(file)
    assert header.raw == HEADER.raw
    np.testing.assert_array_equal(last.data, images[1].data)


DOUBTS = {
    "CSMRI_Warning": ["channel 3 is dead; check the coil", "lines 4\\5 differ by 20°; repeat it"],
    "CSMRI_ErrorEstimate": ["0.042"],
}


def test_warnings_and_the_estimate_reach_dicom_comments_and_the_sidecar(tmp_path):
    images = [image(0), image(3, slice=1)]
    images[0].meta |= {"CSMRI_ErrorEstimate": ["0.01"], "ImageComments": ["For research use only"]}
    images[1].meta |= DOUBTS
    save(f"{tmp_path}/out/", images)
    clean, doubted = (pydicom.dcmread(path) for path in sorted(tmp_path.glob("out/*")))
    assert clean.ImageComments == "For research use only | Estimated error 1.0 %"
    assert all(text in doubted.ImageComments for text in [*DOUBTS["CSMRI_Warning"], "4.2 %"])
    save(tmp_path / "out.nii.gz", images)
    sidecar = json.loads((tmp_path / "out.json").read_bytes())
    assert sidecar["CSMRI_Warning"] == DOUBTS["CSMRI_Warning"]
    assert (sidecar["CSMRI_ErrorEstimate"], sidecar["EchoTime"]) == (0.042, 0.002)
    assert ["CSMRI_Warning" in each for each in sidecar["images"]] == [False, True]


def test_a_sidecar_replaces_only_one_of_ours_that_is_free(tmp_path):
    (tmp_path / "theirs.json").write_text('{"File": "theirs.nii"}')
    for name in ("theirs.nii", "out.nii", "out.nii.gz"):
        save(tmp_path / name, [image()])
    (tmp_path / "out.nii").unlink()
    save(tmp_path / "out.nii", [image()])
    assert (tmp_path / "theirs.json").read_text() == '{"File": "theirs.nii"}'
    sidecars = {path.name: json.loads(path.read_bytes()) for path in tmp_path.glob("*.json")}
    assert {name: each["File"] for name, each in sidecars.items() if "csmri" in each} == {
        "theirs.nii.json": "theirs.nii",
        "out.json": "out.nii",
        "out.nii.gz.json": "out.nii.gz",
    }


@peer("dciodvfy")
def test_plain_dicom_has_one_integer_window_and_its_scale_in_the_certificate(tmp_path):
    images = [image(0, gain=1e-9), image(3, slice=1, gain=9e-9)]
    truth = [each.data[0, 0] for each in images]
    images = [integers(each, each.data.max() / 1023) for each in images]
    for each in images:
        each.meta = {
            "CSMRI_Scale": each.meta["RescaleSlope"],
            "CSMRI_Role": ["error_map"],
            **DOUBTS,
        }
    save(f"{tmp_path}/out/", images, replace(HEADER, sequence={"TR": ("9000",), "TI": ("2500",)}))
    for path, expected in zip(sorted(tmp_path.glob("out/*")), truth, strict=True):
        tags = pydicom.dcmread(path)
        assert "RescaleSlope" not in tags
        assert (str(tags.WindowCenter), str(tags.WindowWidth)) == ("2048", "4096")
        assert (tags.InversionTime, tags.ImageType[-1]) == (2500, "ERROR_MAP")
        (scale,) = json.loads(tags[0x0071, 0x1001].value)["CSMRI_Scale"]
        np.testing.assert_allclose(tags.pixel_array * float(scale), expected, rtol=2e-3)
        assert b"Error" not in subprocess.run(["dciodvfy", path], capture_output=True).stderr


@pytest.mark.parametrize(
    ("name", "expected"),
    [("t2", "t2_CSMRI"), ("t2_CSMRI", "t2_CSMRI"), ("é" * 40, "é" * 29 + "_CSMRI")],
)
def test_the_series_label_stands_once_and_is_never_cut_off(tmp_path, name, expected):
    labelled = image()
    labelled.meta = {"SeriesDescription": [name], "SeriesDescriptionAdditional": ["CSMRI"]}
    save(tmp_path / "out.dcm", [labelled])
    assert pydicom.dcmread(tmp_path / "out.dcm").SeriesDescription == expected


def test_complex_and_negative_values_survive(tmp_path):
    turning, signed = image(), image(image_series_index=2)
    turning.data = (turning.data * np.exp(1j * np.linspace(-3, 3, 12))).astype(np.complex64)
    signed.data -= signed.data.mean()
    save(tmp_path / "out.nii", [turning, signed])
    np.testing.assert_array_equal(nibabel.load(tmp_path / "out.nii").dataobj, turning.data[0].T)
    np.testing.assert_array_equal(
        nibabel.load(tmp_path / "out.series2.nii").dataobj, signed.data[0].T
    )
    save(f"{tmp_path}/out/", [turning, signed])
    wanted = {1: np.abs(turning.data), 100_001: np.angle(turning.data), 2: signed.data}
    for number, values in wanted.items():
        file = pydicom.dcmread(tmp_path / f"out/series{number}_00001.dcm")
        found = pydicom.pixels.apply_modality_lut(file.pixel_array, file)
        np.testing.assert_allclose(found, values[0, 0], atol=1e-4 * np.abs(values).max())


def test_repetitions_are_a_fourth_axis_and_slices_at_one_position_are_doubted(tmp_path):
    images = [image(gain=1 + r + 10 * s, repetition=r, slice=s) for r in (1, 0) for s in (1, 0)]
    (warning,) = save(tmp_path / "out.nii", images)
    assert "share one position" in warning
    corner = nibabel.load(tmp_path / "out.nii").get_fdata()[0, 0]
    np.testing.assert_allclose(corner / corner[0, 0], [[1, 2], [11, 12]], rtol=1e-6)


@pytest.mark.parametrize("odd_one", [image(20, slice=2), image(axes=np.eye(3), slice=2)])
def test_slices_off_the_grid_get_a_file_of_their_own(tmp_path, odd_one):
    (warning,) = save(tmp_path / "out.nii", [image(0), image(3, slice=1), odd_one])
    assert "2 NIfTI files" in warning
    assert_in_place(tmp_path / "out.nii", (12, 9, 2))
    assert_in_place(tmp_path / "out.series1-2.nii", (12, 9, 1))


@pytest.mark.parametrize("name", NAMES)
def test_force_replaces_all_of_an_earlier_output_and_nothing_else(tmp_path, name):
    target = f"{tmp_path}/{name}"
    save(target, [image(), image(image_series_index=2)])
    bystander = tmp_path / ("out/notes.txt" if name == "out/" else "out.notes.png")
    bystander.write_text("mine")
    with pytest.raises(OutputError, match="--force"):
        save(target, [image()])
    save(target, [image()], force=True)
    assert bystander.read_text() == "mine"
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 2 + (".nii" in name)


@pytest.mark.parametrize("name", NAMES)
def test_a_failure_keeps_the_old_output_and_the_finished_images(tmp_path, name):
    target = f"{tmp_path}/{name}"
    save(target, [image(gain=2)])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def failing():
        yield image()
        raise InputError("the scan broke")

    for tag in ("partial", "partial-2"):
        home = tmp_path / name if name == "out/" else tmp_path
        kept = home / name.replace("out", f"out.{tag}")
        with pytest.raises(InputError, match=f"the scan broke .1 finished image is kept in {kept}"):
            save(target, failing(), force=True)
        assert kept.exists()
    assert {path: path.read_bytes() for path in before} == before
    assert len(names(home)) == (6 if ".nii" in name else 3)


def test_images_that_a_format_cannot_hold_are_kept_as_a_stream(tmp_path):
    with pytest.raises(InputError, match=r"would mix.*out\.partial\.stream"):
        save(tmp_path / "out.h5", [image(), image(depth=2)])
    assert names(tmp_path) == ["out.partial.stream"]
    with (tmp_path / "out.partial.stream").open("rb") as file:
        assert len(list(wire.read_messages(file))) == 3


def test_a_disk_too_full_for_hdf5_costs_no_image(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8000, limits[1]))
    try:
        with pytest.raises(OutputError, match=r"make room.*2 finished images"):
            save(tmp_path / "out.h5", [image(), image()])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert names(tmp_path) == ["out.partial.stream"]


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    def racing():
        yield image()
        (tmp_path / "out.h5").write_text("theirs")

    with pytest.raises(OutputError, match="exists"):
        save(tmp_path / "out.h5", racing())
    assert (tmp_path / "out.h5").read_text() == "theirs"
    assert len(read_images(tmp_path / "out.partial.h5")) == 1


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("link.h5", {"force": True}, "also an input"),
        ("out.jpg", {}, "does not tell its format"),
        ("out.h5", {"format": "tiff"}, "no format 'tiff'"),
        ("missing/out.h5", {}, "no folder"),
        (".", {"format": "nifti"}, "is a folder"),
    ],
)
def test_what_cannot_be_written_is_refused_at_once(tmp_path, name, options, words):
    (tmp_path / "scan.h5").write_text("raw")
    (tmp_path / "link.h5").symlink_to("scan.h5")
    inputs = [str(tmp_path / "scan.h5")]
    with pytest.raises(OutputError, match=words):
        open_output(str(tmp_path / name), inputs=inputs, **options).__enter__()
    assert names(tmp_path) == ["link.h5", "scan.h5"]


def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=save, args=(pipe, [image()]))
    writer.start()
    with pipe.open("rb") as file:
        assert [type(each) for each in wire.read_messages(file)] == [wire.HeaderText, Image]
    writer.join()
    assert pipe.is_fifo()


def test_a_reader_that_left_is_noticed_between_images(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with open_output(str(pipe)) as output:
        output.write(image())
        output.check()
        os.close(reader)
        with pytest.raises(OutputError, match="left early"):
            output.check()
