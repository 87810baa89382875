import shutil
import subprocess

import numpy as np
import pytest

import gadgets
from gadgets.errors import InputError
from gadgets.files.reading.scans import open_scan
from gadgets.mrd import flags
from tests.curved_scans import SIDE, coil_images, error, golden_spokes, sampled
from tests.synthetic import head

PATHS = golden_spokes().astype(np.float32)
SAMPLES = sampled(coil_images(), PATHS)


def write_cfl(stem, array):
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape[::-1]))}\n")
    np.asarray(array, np.complex64).tofile(stem.with_suffix(".cfl"))
    return str(stem)


def bart_path(paths):
    return np.pad(paths * SIDE, [(0, 0)] * (paths.ndim - 1) + [(0, 1)])


def read(source, trajectory=None):
    with open_scan(str(source), trajectory=trajectory and str(trajectory)) as scan:
        return scan.header, [x for x in scan.messages if not int(x.header["flags"]) & flags.NOISE]


def paths_of(lines):
    return np.stack([line.trajectory[:, :2] for line in lines])


def test_numpy_and_bart_files_give_the_same_lines(tmp_path):
    np.save(tmp_path / "samples.npy", SAMPLES)
    np.save(tmp_path / "path.npy", PATHS * SIDE)
    np.savez(tmp_path / "both.npz", samples=SAMPLES, trajectory=PATHS * SIDE, size=SIDE)
    for source, trajectory in [
        (tmp_path / "samples.npy", tmp_path / "path.npy"),
        (tmp_path / "both.npz", None),
        (
            write_cfl(tmp_path / "k", SAMPLES[..., None]),
            write_cfl(tmp_path / "t", bart_path(PATHS)),
        ),
    ]:
        header, lines = read(source, trajectory)
        assert header.encodings[0].recon.matrix == (1, SIDE, SIDE)
        assert np.array_equal(np.stack([line.data for line in lines], 1), SAMPLES)
        assert np.array_equal(paths_of(lines), PATHS * SIDE)


def test_a_bart_stack_has_its_partitions_in_kz(tmp_path):
    path = np.tile(bart_path(PATHS), (4, 1, 1))
    path[..., 2] = np.repeat([-2, -1, 0, 1], len(PATHS))[:, None]
    samples = write_cfl(tmp_path / "k", np.tile(SAMPLES, (1, 4, 1))[..., None])
    header, lines = read(samples, write_cfl(tmp_path / "t", path))
    assert header.encodings[0].encoded.matrix[0] == 4
    assert [x.header["idx"]["kspace_encode_step_2"] for x in lines[:: len(PATHS)]] == [0, 1, 2, 3]


def test_an_mrd_scan_takes_its_trajectory_from_any_file(small_scan_file, tmp_path):
    whole, bare = (small_scan_file(f, slices=2) for f in ("spiral", "spiral_no_trajectory"))
    wanted = paths_of(read(whole)[1])
    np.save(tmp_path / "image.npy", wanted[: len(wanted) // 2])
    np.save(tmp_path / "scan.npy", wanted)
    for name in (whole, tmp_path / "image.npy", tmp_path / "scan.npy"):
        assert np.array_equal(paths_of(read(bare, name)[1]), wanted)

    (tmp_path / "text.npy").write_text("0.1 0.2")
    for array, words in [
        (wanted[:2], "too few readouts"),
        (wanted[1:], "the scan took"),
        (wanted[:, 1:], "one point for each sample"),
    ]:
        np.save(tmp_path / "bad.npy", array)
        with pytest.raises(InputError, match=words):
            read(bare, tmp_path / "bad.npy")
    for name, words in [(bare, "carry no"), (tmp_path / "text.npy", "is no trajectory")]:
        with pytest.raises(InputError, match=words):
            read(bare, name)


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
def test_the_chain_undoes_barts_nufft(tmp_path):
    write_cfl(tmp_path / "image", coil_images()[:, None].numpy())
    for command in (f"traj -r -G -x {SIDE} -o 2 -y 41 t", "nufft t image k"):
        subprocess.run(["bart", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    pipeline = gadgets.Pipeline("default", {"pixel_type": "float32", "error_estimate": False})
    (image,) = pipeline.run(*read(tmp_path / "k", tmp_path / "t"))
    assert error(image.data[0, 0], head((SIDE, SIDE))) < 0.08
