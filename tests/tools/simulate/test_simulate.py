import h5py
import nibabel
import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from gadgets.cli.main import build_app
from gadgets.errors import CsmriError
from gadgets.mrd.hdf5 import ScanReader, read_images
from gadgets.tools.simulate import read_truth

PICTURE = np.arange(16 * 20, dtype=np.uint16).reshape(16, 20)


def csmri_simulate(*arguments):
    command = ["simulate", *map(str, arguments)]
    return CliRunner().invoke(build_app(["simulate"]), command, catch_exceptions=False)


def test_file_holds_a_strict_header_and_its_truth(tmp_path):
    from ismrmrd.xsd import CreateFromDocument

    path = tmp_path / "scan.h5"
    result = csmri_simulate("-o", path, "--size", "24x32", "--slices", 2, "--source", "mri")
    assert "8 coils, 24 x 32" in result.output
    with h5py.File(path) as file:
        assert CreateFromDocument(file["dataset/xml"][0]).encoding[0].reconSpace.matrixSize.x == 32
        assert file["dataset/ground_truth_1/data"].shape == (2, 1, 1, 24, 32)
    assert read_images(path) == []
    with pytest.raises(CsmriError, match="--force"):
        csmri_simulate(path, "--size", 16)
    csmri_simulate(path, "--size", 16, "--force")
    assert [truth.data.shape for truth in read_truth(path)] == [(1, 1, 16, 16)]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("partitions", [1, 32])
@pytest.mark.parametrize("mask", ["regular", "cartesian", "radial", "gaussian"])
def test_mask_keeps_its_ratio(tmp_path, mask, partitions):
    options = f"--size 40 --coils 2 --calibration 0 --ratio 0.2 --partitions {partitions}"
    csmri_simulate(tmp_path / "scan.h5", "--mask", mask, *options.split())
    with ScanReader(tmp_path / "scan.h5") as reader:
        measured = sum(np.count_nonzero(line.data[0]) for line in list(reader)[4:])
    assert measured / (partitions * 40 * 80) == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.png", "a.nii.gz"])
def test_truth_is_the_users_picture(tmp_path, name):
    path = tmp_path / name
    if name.endswith("gz"):
        nibabel.save(nibabel.Nifti1Image(PICTURE.T[..., None], np.eye(4)), path)
    elif name.endswith("png"):
        Image.fromarray(PICTURE).save(path)
    else:
        (np.save if name.endswith("y") else np.savez)(path, PICTURE)
    csmri_simulate(tmp_path / "scan.h5", "--source", path)
    (truth,) = read_truth(tmp_path / "scan.h5")
    np.testing.assert_allclose(truth.data[0, 0], PICTURE / PICTURE.max(), atol=1e-6)


def test_phantom_shows_any_flip(small_scan):
    volume = small_scan("volume").truth[0].data[0]
    for wrong in (*(np.flip(volume, axis) for axis in (0, 1, 2, (1, 2))), volume.swapaxes(1, 2)):
        assert np.linalg.norm(wrong - volume) > 0.1 * np.linalg.norm(volume)


def test_scan_depends_on_its_seed_alone(small_scan):
    first, again, other = (list(small_scan(seed=s).acquisitions())[-1].data for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--form shufled", "did you mean 'shuffled'"),
        ("--mask poisson", "no mask"),
        ("--size 12by4", "180x230"),
        ("--size 5000", "8 to 1024"),
        ("--size 1024 --partitions 512", "lower the size"),
        ("--coils 0", "coils cannot be 0"),
        ("--noise nan", "noise cannot be"),
        ("--ratio 0", "--ratio"),
        ("--ratio 0.3", "whole acceleration"),
        ("--source missing.png", "cannot read"),
        (f"--source {__file__}", "no image file"),
    ],
)
def test_bad_options_leave_no_file(tmp_path, options, message):
    with pytest.raises(CsmriError, match=message):
        csmri_simulate(tmp_path / "scan.h5", *options.split(" ", 1 if "source" in options else -1))
    assert not list(tmp_path.iterdir())
