import numpy as np
import pytest
from PIL import Image as Picture

from gadgets.errors import InputError
from gadgets.files.reading.pictures import is_image_file, read_images
from gadgets.files.writing.outputs import open_output
from gadgets.mrd.messages import IMAGE_HEADER, Image

PIXELS = np.arange(35, dtype=np.uint16).reshape(5, 7) * 1000


def write_output(path, format=None):
    with open_output(str(path), format=format) as output:
        output.write(Image(np.zeros(1, IMAGE_HEADER)[0], PIXELS[None, None]))


WRITERS = {
    "a.npy": lambda path: np.save(path, PIXELS * 1j),
    "a.npz": lambda path: np.savez(path, images=PIXELS[None], spacing=[1, 1]),
    "b.npz": lambda path: np.savez(path, PIXELS),
    "a.png": lambda path: Picture.fromarray(PIXELS).save(path),
    "a.nii.gz": write_output,
    "a.DCM": write_output,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_array_and_a_damaged_one_an_error(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    np.testing.assert_array_equal(read_images(path), PIXELS[None].astype("f4"), strict=True)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=name):
        read_images(path)


def test_dicom_needs_no_ending_and_other_files_are_no_images(tmp_path):
    write_output(tmp_path / "a.dcm")
    (tmp_path / "a.dcm").rename(tmp_path / "IM0001")
    (tmp_path / "notes.txt").write_text("text")
    assert [path.name for path in tmp_path.iterdir() if is_image_file(path)] == ["IM0001"]
    with pytest.raises(InputError, match="no image file"):
        read_images(tmp_path / "notes.txt")


def test_pixels_that_are_not_finite_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.full((4, 4), np.nan))
    with pytest.raises(InputError, match="NaN"):
        read_images(tmp_path / "a.npy")
