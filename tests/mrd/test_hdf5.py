import h5py
import ismrmrd
import numpy as np
import pytest

from gadgets.errors import InputError
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.hdf5 import ImageWriter, ScanReader, read_images, write_scan
from gadgets.mrd.messages import IMAGE_HEADER, Image

KSPACE = (1 + np.arange(2 * 3 * 5 * 4).reshape(2, 3, 5, 4) * 1j).astype(np.complex64)


@pytest.fixture
def path(tmp_path):
    write_scan(tmp_path / "scan.h5", *scan_from_kspace(KSPACE))
    return tmp_path / "scan.h5"


def read(path, group=None):
    with ScanReader(path, group) as reader:
        return list(reader)


def test_scans_go_both_ways_with_the_ismrmrd_package(path, tmp_path):
    ours, theirs = ismrmrd.Dataset(path, mode="r"), ismrmrd.Dataset(tmp_path / "theirs.h5", "raw")
    theirs.write_xml_header(ours.read_xml_header())
    for number in range(ours.number_of_acquisitions()):
        theirs.append_acquisition(ours.read_acquisition(number))
    ours.close()
    theirs.close()
    lines = read(tmp_path / "theirs.h5")
    np.testing.assert_array_equal([line.data for line in lines[5:]], KSPACE[1].swapaxes(0, 1))
    assert [line.header for line in lines] == [line.header for line in read(path)]


@pytest.mark.parametrize(
    ("storage", "ends"),
    [({}, [4, 9]), ({"chunks": (3,)}, [4, 9]), ({"compression": "gzip"}, [])],
)
def test_last_lines_are_marked_where_the_storage_allows(path, storage, ends):
    with h5py.File(path, "r+") as file:
        rows = file["dataset/data"][:]
        del file["dataset/data"]
        file.create_dataset("dataset/data", data=rows, **storage)
    lines = read(path)
    np.testing.assert_array_equal([line.data for line in lines[:5]], KSPACE[0].swapaxes(0, 1))
    marks = [line.ends_image for line in lines]
    assert marks == [number in ends if ends else None for number in range(10)]


def test_one_of_several_groups_must_be_chosen(path):
    with h5py.File(path, "r+") as file:
        file.move("dataset", "first")
        file.copy("first", "second")
    with pytest.raises(InputError, match=r"several scans.*'first', 'second'"):
        read(path)
    assert len(read(path, "second")) == 10


def test_bad_files_are_named(path, tmp_path):
    contents = {"is empty": b"", "not an HDF5": b"text", "truncated": path.read_bytes()[:3000]}
    for message, content in contents.items():
        (tmp_path / "bad.h5").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read(tmp_path / "bad.h5")
    (tmp_path / "bad.h5").write_bytes(b"????".join(path.read_bytes().rsplit(b"GCOL", 1)))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "bad.h5")
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "missing.h5")
    ImageWriter(tmp_path / "images.h5").close()
    with pytest.raises(InputError, match="no MRD acquisitions"):
        read(tmp_path / "images.h5")
    header, (line, *_) = scan_from_kspace(KSPACE)
    line.header["active_channels"] = 9
    write_scan(path, header, [line])
    with pytest.raises(InputError, match="not the 9 x 4"):
        read(path)


@pytest.mark.parametrize(("dtype", "data_type"), [("u2", 1), ("f4", 5), ("c8", 7)])
def test_images_read_back_here_and_in_the_ismrmrd_package(tmp_path, dtype, data_type):
    header = np.zeros(1, IMAGE_HEADER)[0]
    header["data_type"], header["channels"], header["matrix_size"] = data_type, 1, (3, 2, 1)
    pixels = np.arange(6).reshape(1, 1, 2, 3).astype(dtype) * (1 + 2j if dtype == "c8" else 1)
    with ImageWriter(tmp_path / "images.h5") as writer:
        writer.write(Image(header, pixels, {"Name": ["é <b>"]}))
        with pytest.raises(InputError, match="would mix"):
            writer.write(Image(header, pixels[..., :2]))
    (ours,) = read_images(tmp_path / "images.h5")
    theirs = ismrmrd.Dataset(tmp_path / "images.h5", mode="r").read_image("image_0", 0)
    for data in (ours.data, theirs.data):
        np.testing.assert_array_equal(data, pixels, strict=True)
    assert ours.meta["Name"] == [theirs.meta["Name"]] == ["é <b>"]


def test_arrays_lose_their_unmeasured_lines_and_samples():
    mask = np.array([[1, 1, 0, 1], [0] * 4, [1] * 4, [0] * 4, [0] * 4], bool)
    header, lines = scan_from_kspace(KSPACE[0], mask)
    assert header.encodings[0].encoded.matrix == (1, 5, 4)
    rows = {int(line.header["idx"]["kspace_encode_step_1"]): line.data for line in lines}
    assert list(rows) == [0, 2]
    np.testing.assert_array_equal(rows[0], KSPACE[0, :, 0] * mask[0])
    with pytest.raises(InputError, match="mask"):
        scan_from_kspace(KSPACE, mask.T)


@pytest.mark.parametrize("order", [range(80), [*range(40, 80), *range(39, -1, -1)]])
def test_long_lines_are_read_in_runs_wherever_they_lie(tmp_path, order):
    kspace = np.random.default_rng(0).random((1, 32, 80, 1024), np.float32).view(np.complex64)
    write_scan(tmp_path / "scan.h5", *scan_from_kspace(kspace))
    with h5py.File(tmp_path / "scan.h5", "r+") as file:
        rows = file["dataset/data"]
        stored = rows[:]
        del file["dataset/data"]
        rows = file["dataset"].create_dataset("data", stored.shape, stored.dtype, chunks=(4,))
        for number in order:
            rows[number] = stored[number]
    with ScanReader(tmp_path / "scan.h5") as reader:
        lines = list(reader)
    assert lines[-1].ends_image  # Only our own reading tells that.
    assert np.array_equal(np.stack([line.data for line in lines], axis=1), kspace[0])
