"""A marker at the patient's left comes out at the left: from raw data to DICOM and NIfTI."""

from dataclasses import replace

import h5py
import nibabel
import numpy as np
import pydicom
import pytest

from gadgets import Pipeline
from gadgets.files.reading.scans import open_scan
from gadgets.files.writing.outputs import open_output
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.header_xml import with_xml

OBLIQUE = np.array([[6, 2, 3], [-3, 6, 2], [-2, -3, 6]]) / 7
CENTRE = np.array([12.5, -30, 45])


def scan(shape, offset, vendor):
    """A point `offset` mm from the centre along read, phase and slice. Pixels are 1 mm."""
    frequencies = np.meshgrid(*((np.arange(n) - n // 2) / n for n in shape), indexing="ij")
    sign = 1 if vendor == "SIEMENS" else -1  # Siemens reconstructs with the forward transform.
    kspace = np.exp(sign * 2j * np.pi * np.tensordot(offset[::-1], frequencies, 1))
    header, lines = scan_from_kspace(kspace[None, None])
    lines = list(lines)
    for line in lines:
        line.header["position"] = CENTRE
        line.header["read_dir"], line.header["phase_dir"], line.header["slice_dir"] = OBLIQUE
    return with_xml(replace(header, system={"systemVendor": vendor})), lines, kspace


def brightest_in_dicom(folder):
    tags = max(map(pydicom.dcmread, folder.iterdir()), key=lambda each: each.pixel_array.max())
    row, column = np.unravel_index(tags.pixel_array.argmax(), tags.pixel_array.shape)
    across, down = np.reshape(tags.ImageOrientationPatient, (2, 3))
    steps = row * tags.PixelSpacing[0] * down + column * tags.PixelSpacing[1] * across
    return np.array(tags.ImagePositionPatient) + steps


def brightest_in_nifti(path):
    volume = nibabel.load(path)
    index = np.unravel_index(volume.get_fdata().argmax(), volume.shape)
    return nibabel.affines.apply_affine(volume.affine, index) * [-1, -1, 1]


@pytest.mark.parametrize("vendor", ["SIEMENS", "Philips"])
@pytest.mark.parametrize("shape", [(1, 16, 20), (1, 17, 21), (8, 17, 20), (9, 16, 21)])
def test_a_marker_is_found_where_it_lies_in_the_patient(tmp_path, vendor, shape):
    offset = np.array([6, -3, 2 * (shape[0] > 1)])
    header, lines, _ = scan(shape, offset, vendor)
    images = list(Pipeline("wavelet").run(header, lines))
    for name in ("out/", "out.nii"):
        with open_output(f"{tmp_path}/{name}") as output:
            output.begin(header)
            output.write(*images)
    left = CENTRE + offset @ OBLIQUE
    np.testing.assert_allclose(brightest_in_dicom(tmp_path / "out"), left, atol=1e-3)
    np.testing.assert_allclose(brightest_in_nifti(tmp_path / "out.nii"), left, atol=1e-3)


def test_fastmri_stays_as_its_own_reconstruction_is(tmp_path):
    header, _, kspace = scan((1, 16, 20), np.array([6, -3, 0]), "SIEMENS")
    with h5py.File(tmp_path / "knee.h5", "w") as file:
        file.update(kspace=kspace.swapaxes(1, 2).astype("c8"), ismrmrd_header=header.raw)
    with open_scan(str(tmp_path / "knee.h5")) as opened:
        (image,) = Pipeline("wavelet").run(opened.header.raw, opened.messages)
    assert image.data.argmax() == np.abs(np.fft.fftshift(np.fft.ifft2(kspace))).argmax()
