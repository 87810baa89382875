"""`csmri inspect` says what a file holds, and agrees with `recon` about it."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image as Picture
from typer.testing import CliRunner

from gadgets import Pipeline
from gadgets.cli.main import build_app
from gadgets.errors import InputError
from gadgets.files.reading.scans import open_scan
from gadgets.files.writing.outputs import open_output
from gadgets.mrd import flags, wire
from gadgets.mrd.arrays import scan_from_kspace
from gadgets.mrd.hdf5 import write_scan
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import IMAGE_HEADER, Image
from gadgets.tools.inspect import examination


def inspect(*words):
    app = build_app(["inspect"])
    return CliRunner().invoke(app, ["inspect", *map(str, words)], catch_exceptions=False).stdout


def facts(*words):
    return json.loads(inspect(*words, "--json"))


def scan(slices=3):
    """Two coils, with every second row of 40 and four more that only calibrate."""
    kspace = np.random.default_rng(0).normal(size=(slices, 2, 40, 16)) + 0j
    kspace[..., 20, 8] = 50
    rows = np.arange(40)
    header, lines = scan_from_kspace(kspace, ((rows % 2 == 0) | (abs(rows - 20) < 4))[:, None])
    lines = list(lines)
    for line in lines:
        if line.header["idx"]["kspace_encode_step_1"] % 2:
            line.header["flags"] |= flags.CALIBRATION
    encoding = replace(header.encodings[0], acceleration=(1, 2), calibration_mode="embedded")
    about = {"system": {"systemVendor": "Acme\u202e"}, "subject": {"patientName": "Secret"}}
    return with_xml(replace(header, encodings=(encoding,), **about)), lines


def write_stream(path, header, lines):
    messages = [wire.HeaderText(header.raw), *lines, wire.Close()]
    path.write_bytes(b"".join(map(wire.encode, messages)))


@pytest.mark.parametrize("write", [write_scan, write_stream])
def test_a_scan_is_described_without_its_patient(tmp_path, write):
    write(path := tmp_path / "scan.mrd", *scan())
    found = facts(path)
    assert found["encoded"]["matrix"] == {"x": 16, "y": 40, "z": 1}
    assert (found["coils"], found["images"], found["trajectory"]) == (2, 3, "cartesian")
    assert found["counters"]["slice"]["count"] == 3
    assert found["acceleration"] == {"header": {"z": 1, "y": 2}, "measured": round(40 / 24, 2)}
    assert found["lines"]["by_kind"] == {"imaging": 60, "calibration": 12}
    assert found["lines"]["by_flag"] == {"first_in_slice": 3, "last_in_slice": 3, "calibration": 12}
    assert (found["warnings"], found["refusal"]) == ([], None)
    text = inspect(path)
    assert "Acme\\u202e" in text
    assert "would take it" in text
    assert "Secret" not in text + json.dumps(found)


def test_images_that_share_their_counters_are_counted_apart(small_scan_file):
    assert facts(small_scan_file("two_positions"))["images"] == 2


def test_torch_is_not_loaded(small_scan_file):
    code = (
        "import sys; from gadgets.cli.main import build_app; "
        "build_app(['inspect'])(standalone_mode=False); sys.exit('torch' in sys.modules)"
    )
    command = [sys.executable, "-c", code, "inspect", small_scan_file()]
    assert b"48 x 48" in subprocess.run(command, capture_output=True, check=True).stdout


def recon(path):
    warnings = []

    def listen(kind, fields):
        warnings.extend([fields["message"]] if kind == "warning" else [])

    with open_scan(str(path)) as opened:
        list(Pipeline("wavelet").run(opened.header, opened.messages, listen))
    return warnings


def test_its_warnings_are_recons(tmp_path):
    header, lines = scan()
    write_scan(path := tmp_path / "scan.h5", header, lines[:38])
    warnings = facts(path)["warnings"]
    assert len(warnings) > 1
    assert set(warnings) <= set(recon(path))


def test_more_folds_than_coils_are_foreseen(tmp_path):
    kspace = np.zeros((40, 16), complex)
    kspace[::2], kspace[20, 8] = 1, 50
    np.save(path := tmp_path / "one_coil.npy", kspace)
    (warning,) = facts(path)["warnings"]
    assert "2-fold" in warning
    assert any(warning in said for said in recon(path))


@pytest.mark.parametrize("fault", ["nan", "uncalibrated", "epi", "channels", "header"])
@pytest.mark.parametrize("write", [write_scan, write_stream])
def test_a_refused_scan_is_counted_to_its_end(tmp_path, write, fault):
    header, lines = scan()
    if fault == "nan":
        lines[3].data[0, 0] = np.nan
    elif fault == "uncalibrated":
        for line in lines:
            line.header["flags"] |= flags.DUMMY * int(
                line.header["idx"]["kspace_encode_step_1"] % 2
            )
    elif fault == "channels":
        lines[3].data, lines[3].header["active_channels"] = lines[3].data[:1], 1
    else:
        edit = (b">cartesian<", b">epi<") if fault == "epi" else (b"</encoding>", b"")
        header = replace(header, raw=header.raw.replace(*edit))
    write(path := tmp_path / "scan", header, lines)
    with pytest.raises(InputError) as refusal:
        recon(path)
    found = facts(path, "--pattern", tmp_path / "pattern.png")
    assert found["refusal"].partition("; ")[0] in str(refusal.value)
    assert (found["lines"]["total"], found["images"]) == (72, 3)
    assert "would refuse it" in inspect(path)


@pytest.mark.parametrize("write", [write_scan, write_stream])
def test_a_file_that_is_cut_short_is_described_as_far_as_it_goes(tmp_path, write):
    write(path := tmp_path / "scan", *scan(slices=40))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    found = facts(path)
    assert "again" in found["refusal"]
    assert found["encoded"]["matrix"]["y"] == 40
    assert 0.3 * 960 < found["lines"]["total"] < 0.7 * 960


def test_what_cannot_be_read_at_all_is_an_error(tmp_path):
    (tmp_path / "notes").write_text("no scan")
    for name, words in {"notes": "not a raw scan", "missing": "no such file"}.items():
        with pytest.raises(InputError, match=words):
            inspect(tmp_path / name)


def test_a_large_scan_is_counted_whole_and_checked_in_part(tmp_path, monkeypatch):
    monkeypatch.setattr(examination, "QUICK_LINES", 30)
    header, lines = scan()
    lines[-1].data[0, 0] = np.nan
    write_scan(path := tmp_path / "scan.h5", header, lines)
    found = facts(path)
    assert (found["lines"]["total"], found["lines"]["checked"]) == (72, 30)
    assert (found["warnings"], found["refusal"]) == ([], None)
    assert "--all" in inspect(path)
    assert "NaN" in facts(path, "--all")["refusal"]


def test_spokes_are_described_and_drawn(tmp_path):
    spokes = np.exp(1j * np.arange(21))[:, None] * np.arange(-16, 16, 0.5)
    points, samples = np.stack([spokes.real, spokes.imag], -1), np.exp(-abs(spokes))[None] + 0j
    np.savez(path := tmp_path / "radial.npz", kspace=samples, trajectory=points)
    found = facts(path, "--pattern", tmp_path / "pattern.png")
    assert (found["readout_shape"], found["readouts_per_image"]["maximum"]) == ("straight", 21)
    assert found["acceleration"]["measured"] is None
    with Picture.open(tmp_path / "pattern.png") as picture:
        red, _, blue = np.asarray(picture.convert("RGB"), int)[:, : picture.width // 3].T
    assert (blue - red > 30).sum() > 21 * 100


@pytest.mark.parametrize("name", ["out.h5", "out.stream", "out.nii.gz", "out.png", "out/"])
def test_images_are_described_with_their_warnings(tmp_path, name):
    with open_output(f"{tmp_path}/{name}") as output:
        for number in range(3):
            header = np.zeros(1, IMAGE_HEADER)[0]
            header["matrix_size"], header["field_of_view"] = (6, 4, 1), (12, 4, 5)
            header["slice"], header["position"][2] = number, 5 * number
            meta = {"CSMRI_ErrorEstimate": [f"0.0{number}"], "CSMRI_Warning": ["dim"][:number]}
            output.write(Image(header, np.ones((1, 1, 4, 6), "f4"), meta))
    (series,) = facts(tmp_path / name)["series"]
    assert (series["images"], series["warnings"]) == (3, {"dim": 2})
    assert series["largest_error_estimate"] == 0.02
    assert "on 2 of 3: dim" in inspect(tmp_path / name)
