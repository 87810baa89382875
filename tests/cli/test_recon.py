"""`csmri recon` as its users run it."""

import io
import json
import os
import pty
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import torch
from PIL import Image as Picture

from gadgets.hosts.zeromq import streams as zeromq
from gadgets.mrd import wire
from gadgets.mrd.hdf5 import read_images, write_scan
from gadgets.mrd.messages import Image
from gadgets.mri.fourier import to_kspace
from gadgets.tools.simulate.objects import phantom

COMMAND = [sys.executable, "-m", "gadgets", "recon"]


@pytest.fixture
def recon(csmri, monkeypatch, tmp_path):
    """Runs the command in an empty folder."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return lambda *words: csmri("recon", *words)


def made():
    return sorted(os.listdir())  # noqa: PTH208


def summary_of(output):
    return {name: text.strip() for name, text in (x.split(":", 1) for x in output.splitlines())}


def messages(scan, *opening):
    return [*opening, wire.HeaderText(scan.header.raw), *scan.acquisitions(), wire.Close()]


def encoded(messages):
    return b"".join(map(wire.encode, messages))


def test_a_scan_gives_its_images_a_summary_a_preview_and_a_report(recon, small_scan_file, tmp_path):
    source = tmp_path / "<script>scan.h5"
    source.write_bytes(before := small_scan_file(slices=2).read_bytes())
    status, out, err = recon(source, "-o", "out.h5", "--preview", "p.png", "--report", "r.html")
    assert (status, made()) == (0, ["out.h5", "p.png", "r.html"]), err
    assert source.read_bytes() == before
    images = read_images("out.h5")
    assert [image.meta["CSMRI_Role"] for image in images] == [["reconstruction"]] * 2
    summary = summary_of(out)
    steps = [step for image in images for step in image.meta["CSMRI_Accepted"]]
    worst = max(float(image.meta["CSMRI_ErrorEstimate"][0]) for image in images)
    assert out.startswith(f"error estimate: at most {100 * worst:.1f} % (slice ")
    assert summary["images"] == "2 (48 x 48)"
    assert summary["accepted steps"] == f"{steps.count('1')} of {len(steps)}"
    assert images[0].meta["CSMRI_StopReason"][0] in summary["stop reason"]
    with Picture.open("p.png") as picture:
        assert picture.width > 2.5 * picture.height  # Three panels.

    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((tmp_path / "work/r.html").read_text("utf-8"))
    kinds = [tag for tag, _ in tags]
    assert kinds.count("script") == 4 + 2  # Two images and their zero fillings; data and program.
    assert [each[key] for _, each in tags for key in ("src", "href") if key in each] == ["data:,"]

    assert recon(source, "-o", "plain.h5", "-q")[:2] == (0, "")
    np.testing.assert_allclose(read_images("plain.h5")[1].data, images[1].data, atol=1)


def test_a_part_of_a_scan_has_its_warning_in_the_preview_and_the_report(recon, small_scan_file):
    extras = ("--preview", "p.png", "--report", "r.html")
    source = small_scan_file("dead_channel", slices=2)
    status, out, err = recon(source, "-o", "out.h5", "--only", "slice=1", *extras)
    (image,) = read_images("out.h5")
    (warning,) = image.meta["CSMRI_Warning"]
    assert (status, image.header["slice"], summary_of(out)["part"]) == (0, 1, "slice=1")
    assert err == f"csmri: warning: {warning}\n"
    with Picture.open("p.png") as picture:
        assert picture.text["Warning"] == f"Warning (slice 1): {warning}"
    assert f"<td>slice 1</td><td>{warning}</td>" in Path("r.html").read_text("utf-8")


def test_zero_filled_images_that_the_user_asked_for_are_kept(recon, small_scan_file):
    recon(small_scan_file(), "-o", "out.h5", "--report", "r.html", "--set", "zero_filled=true")
    roles = [image.meta["CSMRI_Role"][0] for image in read_images("out.h5")]
    assert roles == ["reconstruction", "zero_filled"]


def test_array_input_keeps_its_axes_and_its_scale(recon, tmp_path):
    picture = phantom((1, 40, 56))
    kspace = to_kspace(torch.from_numpy(picture).cfloat(), (-2, -1)).numpy()
    np.save(tmp_path / "k.npy", kspace)
    with h5py.File(tmp_path / "fastmri.h5", "w") as file:
        file["kspace"] = kspace
    for name in ("k.npy", "fastmri.h5"):
        assert recon(tmp_path / name, "-o", "out.nii", "--force")[0] == 0
        np.testing.assert_allclose(nibabel.load("out.nii").get_fdata().T, picture, atol=0.05)


def test_a_stream_brings_its_config_and_the_user_has_the_last_word(recon, small_scan, tmp_path):
    def iterations(config, *words):
        parameters = wire.Text(json.dumps({"parameters": {"IterativeRecon.iterations": 2}}))
        stream = messages(small_scan(), wire.ConfigName(config), parameters)
        (tmp_path / "in").write_bytes(encoded(stream))
        status, out, err = recon(tmp_path / "in", "-o", "out.h5", "-f", *words)
        assert status == 0
        return summary_of(out)["config"], len(read_images("out.h5")[0].meta["CSMRI_Accepted"]), err

    assert iterations("wavelet.xml")[:2] == ("wavelet", 2)
    assert iterations("wavelet.xml", "--set", "IterativeRecon.iterations=1")[:2] == ("wavelet", 1)
    assert iterations("wavelet.xml", "-c", "default")[0] == "default"
    name, _, err = iterations("Generic_Cartesian_Grappa.xml")
    assert name == "default"
    assert "Generic_Cartesian_Grappa" in err


def spoil(scan, path, slice_number):
    def lines():
        for line in scan.acquisitions():
            index = line.header["idx"]
            if index["slice"] == slice_number and index["kspace_encode_step_1"] == 24:
                line.data[1, 5] = np.nan
            yield line

    write_scan(path, scan.header, lines())
    return path


ONE_GADGET = (
    "<configuration><stream><gadget><classname>{}</classname></gadget></stream></configuration>"
)
BAD = {
    "no such file": lambda file, **_: ["missing.h5"],
    "also an input": lambda file, **_: [file(), "-o", file(), "--force"],
    "two outputs": lambda file, **_: [file(), "-o", "out.png", "--preview", "out.png"],
    "no folder": lambda file, **_: [file(), "--report", "missing/r.html"],
    "XML": lambda file, text, **_: [file(), "-c", text("<configuration><stream>")],
    "EspiritGadget": lambda file, text, **_: [file(), "-c", text(ONE_GADGET.format("Espirt"))],
    "no image": lambda file, text, **_: [
        file(),
        "-c",
        text(ONE_GADGET.format("NoiseWhiteningGadget")),
    ],
    "'iterations'": lambda file, **_: [file(), "--set", "IterativeRecon.iteration=3"],
    "-3": lambda file, **_: [file(), "--set", "IterativeRecon.iterations=-3"],
    "NaN": lambda spoilt, **_: [spoilt()],
    "calibration": lambda file, **_: [file(calibration=0)],
    "epi": lambda file, **_: [file("epi")],
    "choose a group": lambda file, **_: [file(), "--group", "other"],
    "--mask": lambda file, **_: [file(), "--mask", "rows"],
    "GPU": lambda file, **_: [file(), "--set", "device=cuda"],
}


@pytest.mark.parametrize("words", BAD)
def test_bad_input_gets_one_line_and_leaves_nothing(
    recon, small_scan, small_scan_file, tmp_path, words
):
    if words == "GPU" and torch.cuda.is_available():
        pytest.skip("this machine has a GPU")

    def text(xml):
        (tmp_path / "chain.xml").write_text(xml)
        return tmp_path / "chain.xml"

    arguments = BAD[words](
        file=small_scan_file, text=text, spoilt=lambda: spoil(small_scan(), tmp_path / "nan.h5", 0)
    )
    status, out, err = recon("-o", "out.h5", "--preview", "p.png", *arguments)
    assert (status, out, made()) == (1, "", [])
    assert err.startswith("csmri: error: ")
    assert err.count("\n") == 1
    assert words in err
    assert "; " in err
    assert "CSMRI_DEBUG" not in err


def test_a_late_failure_names_the_file_with_the_finished_images(recon, small_scan, tmp_path):
    status, _, err = recon(spoil(small_scan(slices=3), tmp_path / "nan.h5", 2), "-o", "out.h5")
    assert (status, made(), err.count("csmri: error")) == (1, ["out.partial.h5"], 1)
    assert "2 finished images are kept in out.partial.h5" in err
    assert len(read_images("out.partial.h5")) == 2


def test_a_pipe_gives_the_files_pixels_and_imports_only_what_it_needs(
    recon, small_scan, small_scan_file
):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "-", "-o", "-"]
    result = subprocess.run(command, input=encoded(messages(small_scan())), capture_output=True)
    assert result.returncode == 0, result.stderr[-500:]
    stream = io.BytesIO(result.stdout)
    _, image = wire.read_messages(stream)
    assert stream.read() == b""
    recon(small_scan_file(), "-o", "out.h5")
    np.testing.assert_allclose(image.data, read_images("out.h5")[0].data, atol=1)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.decode().splitlines()}
    assert "torch" in imported
    assert not imported & {"matplotlib", "pydicom", "nibabel", "zmq", "dask", "rich", "PIL"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_images_that_the_progress_bar_has_counted(small_scan, tmp_path, number):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*COMMAND, "-", "-o", tmp_path / "out.h5"],
        stdin=subprocess.PIPE,
        stderr=theirs,
        env=environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        process.stdin.write(encoded(messages(small_scan(slices=2))[:-5]))
        process.stdin.flush()
        screen = b""
        while b"1 of 1" not in screen:
            screen += os.read(ours, 4096)
        process.send_signal(number)
        with suppress(OSError):  # The terminal's way of ending.
            while more := os.read(ours, 4096):
                screen += more
        assert process.wait() == 128 + number
    os.close(ours)
    assert b"Traceback" not in screen
    assert b"1 finished image is kept" in screen
    assert [path.name for path in tmp_path.iterdir()] == ["out.partial.h5"]


def free_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def test_zeromq_in_and_out_with_an_error_that_reaches_the_receiver(small_scan):
    inlet, outlet = free_endpoint(), free_endpoint()
    scan = messages(small_scan(slices=2))
    scan[-2].data[0, 0] = np.nan
    with (
        subprocess.Popen([*COMMAND, inlet, "-o", outlet], stderr=subprocess.DEVNULL) as process,
        zeromq.open_reader(outlet, bind=False) as reader,
        zeromq.open_writer(inlet, bind=False) as writer,
    ):
        for message in scan:
            writer.write(wire.encode(message))
            writer.flush()
        replies = list(wire.read_messages(reader))
        assert process.wait() == 1
    assert [type(reply) for reply in replies] == [wire.HeaderText, Image, wire.Text]
    assert replies[-1].text.startswith("ERROR")
    assert "NaN" in replies[-1].text
