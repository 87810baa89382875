"""Every kind of input gives the same lines, and what is no scan is refused in one line."""

import gzip
import os
import shutil
import subprocess
import threading
from dataclasses import replace

import h5py
import numpy as np
import pytest

from gadgets.errors import InputError
from gadgets.files.reading.scans import open_scan
from gadgets.mrd import wire
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.hdf5 import write_scan
from gadgets.mrd.header import Limit, Space
from gadgets.mrd.header_xml import with_xml

KSPACE = np.random.default_rng(0).normal(size=(2, 3, 10, 24)).astype("f4").view("c8")
KSPACE[..., 5, 6] = 50
ROWS = np.arange(10) % 3 != 0
HEADER = scan_from_kspace(KSPACE)[0]


def stream_bytes(*opening):
    messages = [*opening, wire.HeaderText(HEADER.raw), *scan_from_kspace(KSPACE)[1], wire.Close()]
    return b"".join(map(wire.encode, messages))


def write_cfl(stem, array, dimensions):
    """`array`'s axes, slowest first, are these BART dimensions."""
    shape = [dict(zip(dimensions, array.shape, strict=True)).get(n, 1) for n in range(16)]
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, shape))}\n")
    array.astype("c8").tofile(stem.with_suffix(".cfl"))


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def saved(function, *arrays, **named):
    def write(path):
        with path.open("wb") as file:
            function(file, *arrays, **named)

    return write


WRITERS = {
    "mrd": lambda path: write_scan(path, *scan_from_kspace(KSPACE)),
    "stream": lambda path: path.write_bytes(stream_bytes(wire.ConfigName("best"))),
    "npy": saved(np.save, KSPACE),
    "npy, big-endian by columns": saved(np.save, np.asfortranarray(KSPACE.astype(">c16"))),
    "npy of pairs": saved(np.save, np.stack([KSPACE.real, KSPACE.imag], -1)),
    "npz": saved(np.savez_compressed, kspace=KSPACE, other=np.ones(3)),
    "npz of one": saved(np.savez, KSPACE),
    "fastmri": lambda path: write_hdf5(path, kspace=KSPACE.swapaxes(-1, -2)),
    "bart": lambda path: write_cfl(path, KSPACE, (13, 3, 1, 0)),
    "bart along y and z": lambda path: write_cfl(path, KSPACE, (13, 3, 2, 1)),
}


def gather(source, counter="slice", **options):
    """The k-space that a source's lines fill, and its warnings."""
    warnings = []
    with open_scan(str(source), warn=warnings.append, **options) as scan:
        kspace = np.zeros_like(KSPACE)
        for line in scan.messages:
            index = line.header["idx"]
            kspace[index[counter], :, index["kspace_encode_step_1"]] = line.data
        assert scan.fraction() in (1, None)
    return kspace, warnings


@pytest.mark.parametrize("kind", WRITERS)
def test_formats_are_told_by_content(tmp_path, kind):
    WRITERS[kind](tmp_path / "scan")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    kspace, warnings = gather(tmp_path / "scan")
    np.testing.assert_array_equal(kspace, KSPACE)
    assert warnings == []
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("kind", ["mrd", "stream", "npy"])
def test_a_pipe_may_carry_any_format(tmp_path, kind):
    WRITERS[kind](tmp_path / "scan")
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[(tmp_path / "scan").read_bytes()]).start()
    np.testing.assert_array_equal(gather(pipe)[0], KSPACE)


@pytest.mark.parametrize("kind", ["mrd", "npy"])
def test_a_files_last_line_says_so(tmp_path, kind):
    WRITERS[kind](tmp_path / "scan")
    with open_scan(str(tmp_path / "scan")) as scan:
        assert [line.ends_scan for line in scan.messages] == [False] * 19 + [True]


def test_masks_by_default_by_name_and_from_files(tmp_path):
    mask = np.broadcast_to(ROWS[:, None], (10, 12))
    np.savez(tmp_path / "own.npz", kspace=KSPACE, mask=mask)
    np.savez(tmp_path / "named.npz", kspace=KSPACE, rows=mask)
    np.save(tmp_path / "mask.npy", mask.astype(float))
    write_cfl(tmp_path / "pattern", mask, (1, 0))
    write_hdf5(tmp_path / "fast.h5", kspace=KSPACE.swapaxes(-1, -2), mask=ROWS)
    choices = [
        ("named.npz", each) for each in ("rows", f"{tmp_path}/mask.npy", f"{tmp_path}/pattern")
    ]
    for name, choice in [("own.npz", None), ("fast.h5", None), *choices]:
        np.testing.assert_array_equal(gather(tmp_path / name, mask=choice)[0], KSPACE * mask)
    with pytest.raises(InputError, match=r"no mask 'row'.*'rows'"):
        gather(tmp_path / "named.npz", mask="row")


def test_fastmri_limits_give_way_to_its_padded_array(tmp_path):
    encoding = replace(
        HEADER.encodings[0],
        encoded=Space((1, 8, 12), (3.0, 20.0, 24.0)),
        limits={"kspace_encode_step_1": Limit(0, 6, 3)},
    )
    raw = with_xml(replace(HEADER, encodings=(encoding,))).raw
    write_hdf5(tmp_path / "f.h5", kspace=KSPACE[:, 0].swapaxes(-1, -2), ismrmrd_header=raw)
    with open_scan(str(tmp_path / "f.h5")) as scan:
        (found,) = scan.header.encodings
        assert found.encoded == Space((1, 10, 12), (3.0, 20.0, 24.0))
        assert found.limits["kspace_encode_step_1"] == Limit(0, 9, 5)
        assert next(scan.messages).data.shape == (1, 12)


def test_barts_time_dimension_counts_repetitions(tmp_path):
    write_cfl(tmp_path / "scan", KSPACE, (10, 3, 1, 0))
    np.testing.assert_array_equal(gather(tmp_path / "scan.hdr", "repetition")[0], KSPACE)


@pytest.mark.skipif(not shutil.which("bart"), reason="bart is not installed")
def test_what_bart_writes_is_read(tmp_path):
    subprocess.run(["bart", "phantom", "-k", "-s", "2", "-x", "16", tmp_path / "k"], check=True)
    with open_scan(str(tmp_path / "k.cfl"), warn=pytest.fail) as scan:
        assert [line.data.shape for line in scan.messages] == [(2, 16)] * 16


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.fft.ifftshift(KSPACE, (-2, -1)), "fftshift"),
        (np.moveaxis(KSPACE[0], 0, -1), "coil axis"),
    ],
)
def test_an_array_in_another_layout_is_doubted(tmp_path, array, words):
    np.save(tmp_path / "k.npy", array)
    with open_scan(str(tmp_path / "k.npy")) as scan:
        assert words in scan.header.doubts[0]


def test_a_second_scan_in_a_stream_file_is_not_passed_over_in_silence(tmp_path):
    (tmp_path / "two").write_bytes(stream_bytes() * 2)
    warnings = []
    with open_scan(str(tmp_path / "two"), warn=warnings.append) as scan:
        assert len(list(scan.messages)) == 20
    assert "after its close" in warnings[0]


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(tmp_path, kind, share):
    WRITERS[kind](tmp_path / "scan")
    path = min(tmp_path.iterdir())
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(InputError, match="again"):
        gather(path)


BAD = {
    "no such file": lambda path: None,
    "is a directory": lambda path: path.mkdir(),
    "is empty": lambda path: path.touch(),
    "not a raw scan": lambda path: path.write_text("<html>Not found</html>"),
    "gunzip": lambda path: path.write_bytes(gzip.compress(b"scan")),
    "no MRD acquisitions": lambda path: write_hdf5(path, images=np.ones(3)),
    "holds no acquisitions": lambda path: path.write_bytes(wire.encode(wire.Close())),
    "no MRD header": lambda path: path.write_bytes(wire.encode(next(scan_from_kspace(KSPACE)[1]))),
    "give complex k-space": saved(np.save, np.ones((8, 8))),
    "Python objects": saved(np.savez, kspace=np.array([{}])),
    "no array 'kspace'": saved(np.savez, a=KSPACE, b=KSPACE),
    "cannot be used": saved(np.save, KSPACE.ravel()),
    "more than 0 and 1": saved(np.savez, kspace=KSPACE, mask=np.full((10, 12), 0.5)),
    "does not fit": saved(np.savez, kspace=KSPACE, mask=np.ones((7, 7))),
    "dimension 4": lambda path: write_cfl(path, KSPACE, (4, 3, 1, 0)),
    "give fastMRI's": lambda path: write_hdf5(path, kspace=KSPACE[0, 0]),
}


@pytest.mark.parametrize("words", BAD)
def test_what_is_no_scan_is_refused_with_its_cure(tmp_path, words):
    BAD[words](tmp_path / "scan")
    with pytest.raises(InputError, match=words) as refusal:
        gather(tmp_path / "scan")
    assert "; " in str(refusal.value)
    assert "\n" not in str(refusal.value)
