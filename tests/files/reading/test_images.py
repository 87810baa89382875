"""Stored images come back as they were written, also from a file that breaks off."""

import os
from dataclasses import replace

import numpy as np
import pytest

from gadgets.errors import InputError
from gadgets.files.reading.images import holds_images, open_images
from gadgets.files.writing.outputs import open_output
from gadgets.mrd import wire
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.hdf5 import ImageWriter, write_scan
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import IMAGE_HEADER, Image

KSPACE = np.ones((4, 6), np.complex64)
HEADER = scan_from_kspace(KSPACE)[0]


def image(number):
    header = np.zeros(1, IMAGE_HEADER)[0]
    header["image_series_index"] = number
    return Image(header, np.full((1, 1, 4, 6), number + 1j, "c8"), {"CSMRI_Role": [str(number)]})


def save(path, numbers=(2, 10), header=HEADER):
    with open_output(str(path)) as output:
        output.begin(header)
        for number in numbers:
            output.write(image(number))
    return str(path)


@pytest.mark.parametrize("name", ["out.h5", "out.stream"])
def test_images_are_told_by_content_and_read_in_order(tmp_path, name):
    os.replace(save(tmp_path / name), path := str(tmp_path / "images.mrd"))  # noqa: PTH105
    assert holds_images(path)
    with open_images(path, warn=pytest.fail) as stored:
        assert stored.header.raw == HEADER.raw
        found = list(stored.images)
    assert [each.meta for each in found] == [image(2).meta, image(10).meta]
    np.testing.assert_array_equal(found[1].data, image(10).data)


def test_a_stream_that_breaks_off_gives_its_whole_images(tmp_path):
    path, warnings = save(tmp_path / "out.stream"), []
    os.truncate(path, (tmp_path / "out.stream").stat().st_size - 20)
    with open_images(path, warn=warnings.append) as stored:
        assert len(list(stored.images)) == 1
    assert "breaks off after image 1" in warnings[0]


def test_siemens_images_from_before_they_were_turned_are_doubted(tmp_path):
    siemens, warnings = with_xml(replace(HEADER, system={"systemVendor": "SIEMENS"})), []
    with open_images(save(tmp_path / "old.h5", header=siemens), warn=warnings.append) as stored:
        assert [each.meta["CSMRI_Warning"] for each in stored.images] == [warnings, warnings]
    assert "left and right" in warnings[0]


def test_the_runs_of_one_file_are_not_mixed(tmp_path):
    path = str(tmp_path / "runs.h5")
    for number, group in enumerate(["monday", "tuesday"]):
        with ImageWriter(path, group=group, append=bool(number)) as writer:
            writer.write(image(number))
    with pytest.raises(InputError, match=r"--group.*monday"), open_images(path):
        pass
    with pytest.raises(InputError, match="no group 'friday'"), open_images(path, group="friday"):
        pass
    with open_images(path, group="tuesday") as stored:
        assert [each.meta for each in stored.images] == [image(1).meta]


def test_a_raw_scan_is_no_file_of_images(tmp_path):
    write_scan(tmp_path / "scan.h5", *scan_from_kspace(KSPACE))
    messages = [wire.HeaderText(HEADER.raw), *scan_from_kspace(KSPACE)[1], wire.Close()]
    (tmp_path / "scan.stream").write_bytes(b"".join(map(wire.encode, messages)))
    np.save(tmp_path / "scan.npy", KSPACE)
    for path in map(str, tmp_path.iterdir()):
        assert not holds_images(path)
        with pytest.raises(InputError, match="csmri recon"), open_images(path):
            pass
