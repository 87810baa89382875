"""Test the tester: each fault of a server must fail the right check of the right case."""

import re
import socket
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from gadgets.cli.main import main
from gadgets.errors import InputError
from gadgets.hosts.server.options import ServerOptions
from gadgets.hosts.server.server import Server
from gadgets.mrd import wire
from gadgets.mrd.messages import Image
from gadgets.stream.pipeline import Pipeline
from gadgets.stream.remote import ClientConfigs
from gadgets.tools.simulate import FORMS
from gadgets.tools.verify.cases import read_case
from gadgets.tools.verify.runner import run_cases
from gadgets.tools.verify.suite import built_in_cases
from gadgets.tools.verify.targets import RemoteServer

SUITE = {case.name: case for case in built_in_cases(certified=False)}
MARKUP = "<script>alert(1)</script>\x1b[2J"


@pytest.fixture(scope="module")
def meddler():
    """Our server, with `meddler.change` applied to each image; None drops it."""

    def run(pipeline, header, messages, listener):
        with closing(Pipeline.run(pipeline, header, messages, listener)) as images:
            yield from filter(None, map(server.change, images))

    server = Server(ClientConfigs(), ServerOptions(port=0))
    thread = threading.Thread(target=server.serve, args=[run], daemon=True)
    thread.start()
    yield server
    server.stop()
    thread.join()


@pytest.fixture
def verify(monkeypatch, capsys, tmp_path):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["csmri", "verify", *map(str, words)])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gadgets.cli.main._leave_stuck_threads", lambda status: None)
    return run


def pixels(change):
    return lambda image: Image(image.header, change(image.data), image.meta)


def meta(**changes):
    return lambda image: Image(image.header, image.data, image.meta | changes)


def moved(image):
    image.header["position"][1] += 0.6
    return image


FAULTS = {
    "flipped along x": (pixels(lambda data: data[..., ::-1]), ["values"]),
    "flipped along y": (pixels(lambda data: data[..., ::-1, :]), ["values"]),
    "transposed": (pixels(lambda data: data.swapaxes(-1, -2)), ["values"]),
    "shifted": (pixels(lambda data: np.roll(data, 1, -2)), ["values"]),
    "off by": (pixels(lambda data: 0.9 * data + 0.15 * np.roll(data, 21, -2)), ["values"]),
    "times its reference": (pixels(lambda data: data * 1.1), ["scale"]),
    "blank": (pixels(lambda data: data * 0), ["values", "scale"]),
    "not finite": (pixels(lambda data: data * np.nan), ["values", "scale"]),
    "has shape": (pixels(lambda data: data[..., 1:]), ["values", "header"]),
    "is missing": (lambda image: None, ["outcome", "count"]),
    "position": (moved, ["header"]),
    "rose": (meta(CSMRI_Energy=["1", "2"], CSMRI_Accepted=["1"]), ["certificate"]),
    "division": (lambda image: 1 / 0, ["outcome", "count"]),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_fails_its_own_check_of_the_built_in_suite(meddler, words):
    meddler.change, checks = FAULTS[words]
    (section,) = run_cases([SUITE["forms/plain"]], RemoteServer(meddler.address, 60))
    assert [check.name for check in section.failures] == checks
    assert words in " ".join(check.detail for check in section.failures)


@pytest.mark.parametrize("remote", [False, True])
def test_a_sound_reconstruction_passes(verify, meddler, remote):
    meddler.change = lambda image: image
    server = ["--server", "{}:{}".format(*meddler.address)] * remote
    status, out, _ = verify("-k", "protocol", "-k", "oblique", "-k", "epi", *server)
    assert status == 0, out
    assert "5 passed, 0 failed" in out


def test_the_suite_has_every_form(verify):
    listed = {line.split()[0] for line in verify("--list")[1].splitlines()}
    assert listed > {f"forms/{name}" for name in FORMS}


def test_recorded_cases_fail_only_where_the_server_meddles(
    verify, meddler, small_scan_file, tmp_path
):
    (tmp_path / "cases").mkdir()
    for name, slices in (("one", 1), ("two", 2)):
        (tmp_path / f"cases/{name}.toml").write_text(
            f"version = 1\ninput.file = '{small_scan_file(slices=slices)}'\n"
            "chain.settings.IterativeRecon.iterations = 2\n"
            "[expect]\nheader.matrix_size = [48, 48, 1]\nmeta.DataRole = 'Image'\n"
        )
    status, out, _ = verify("cases")
    assert (status, out.count("--update")) == (1, 2)
    assert verify("cases", "--update")[0] == 0
    recorded = (tmp_path / "cases/two.reference.h5").read_bytes()

    def failures(change, *words):
        meddler.change = lambda image: change(image) if image.header["slice"] else image
        address = "{}:{}".format(*meddler.address)
        status, out, _ = verify("cases", "--server", address, "--junit", "j.xml", *words)
        root = ElementTree.parse("j.xml").getroot()
        found = {
            c.get("name"): f.get("type") for c in root.iter("testcase") for f in c.iter("failure")
        }
        assert (status, root.get("failures")) == (bool(found), str(len(found)))
        assert "\x1b" not in out
        return found

    assert failures(lambda image: image) == {}
    assert failures(lambda image: None) == {"two": "count"}
    assert failures(meta(RescaleSlope=["7"])) == {"two": "scale"}
    assert failures(meta(RescaleSlope=["7"]), "--ignore", "scale") == {}
    late = failures(lambda image: time.sleep(0.6) or image, "-k", "two", "--latency", 0.5)
    assert late == {"two": "latency"}
    odd = meta(DataRole=[MARKUP], CSMRI_Warning=[MARKUP], CSMRI_StopReason=[MARKUP])
    assert failures(odd, "--report", "r.html") == {"two": "meta"}
    page = (tmp_path / "r.html").read_text("utf-8")
    assert MARKUP[:17] not in page
    assert "&lt;script&gt;alert" in page
    assert set(re.findall(r'(?:src|href)="(data:|.)', page)) == {"data:", "#"}
    assert failures(odd, "--update") == {"two": "meta"}
    assert (tmp_path / "cases/two.reference.h5").read_bytes() == recorded


@pytest.mark.parametrize(
    ("expect", "change", "failure"),
    [
        ("error_estimate = 0.2", meta(), None),
        ("error_estimate = 0.001", meta(), "estimate: the error of"),
        ("error_estimate = 0.2", meta(CSMRI_ErrorEstimate=["nan"]), "no error estimate"),
        ("warning = false", meta(), None),
        ("warning = false", meta(CSMRI_Warning=["a Spike"]), "warning: a Spike"),
        ("warning = 'spike'", meta(CSMRI_Warning=["a Spike"]), None),
        ("warning = 'motion'", meta(CSMRI_Warning=["a Spike"]), "none holds 'motion'"),
        ("warning = true", meta(), "one was due"),
    ],
)
def test_a_case_bounds_the_estimate_and_the_warnings(verify, meddler, expect, change, failure):
    Path("case.toml").write_text(
        "version = 1\ninput.simulate = { size = [48, 48], acceleration = 2 }\nexpect." + expect
    )
    meddler.change = change
    status, out, _ = verify("case.toml", "--server", "{}:{}".format(*meddler.address))
    assert status == bool(failure) and (failure or "1 passed") in out


def test_the_estimate_can_be_bounded_for_all_cases(verify):
    status, out, _ = verify("-k", "forms/plain", "--error-estimate", 0.001, "--report", "r.html")
    assert status == 1 and "of 0.10% allowed" in out
    assert Path("r.html").read_text("utf-8").count("<iframe") == 1
    assert verify("-k", "forms/plain", "--error-estimate", 0.2, "--report", "r.html")[0] == 0
    assert "<iframe" not in Path("r.html").read_text("utf-8")


def test_a_spoiled_form_must_be_warned_of_and_its_cure_must_work(verify):
    assert "2 passed, 0 failed" in verify("-k", "alternating_sign")[1]
    status, out, _ = verify("-k", "forms/alternating_sign", "--set", "negate_odd_rows=true")
    assert status == 1 and "warning: none came" in out


def test_update_never_replaces_a_scan(verify, small_scan_file, tmp_path):
    (tmp_path / "scan.h5").write_bytes(raw := small_scan_file().read_bytes())
    (tmp_path / "a.toml").write_text(
        "version = 1\ninput.simulate = {}\nexpect.reference = 'scan.h5'"
    )
    assert verify("a.toml", "--update")[0] == 1
    assert (tmp_path / "scan.h5").read_bytes() == raw


@pytest.mark.parametrize(
    ("replies", "words"),
    [
        ([wire.Close()], "one was due"),
        ([wire.Text("ERROR    no such config")], "no close"),
        ([], "without a close"),
    ],
)
def test_a_server_that_does_not_refuse_in_good_order_fails(replies, words):
    def answer():
        with listener.accept()[0] as link, link.makefile("rb") as stream:
            list(wire.read_messages(stream))
            link.sendall(b"".join(map(wire.encode, replies)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        target = RemoteServer(listener.getsockname(), 60)
        (section,) = run_cases([SUITE["protocol/unknown_config"]], target)
    assert [check.name for check in section.failures] == ["outcome"]
    assert words in section.failures[0].detail


def test_an_absent_server_is_one_error(verify):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        status, out, err = verify("--server", "{}:{}".format(*unheard.getsockname()))
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert "cannot reach" in err


START = "version = 1\ninput.file = 'scan.h5'\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no version"),
        ("version = 2", "version 2"),
        ("version = = 1", "not TOML"),
        ("version = 1", "needs one input"),
        (START + "expect.latncy = 1", "'latency'"),
        (START + "expect.values = '1 %'", "give a number"),
        (START + "expect.error_estimate = 5", "0.05 for 5 %"),
        ("version = 1\ninput = { simulate = {}, trajectory = 'k.npy' }", "needs input.file"),
        (START + "expect.scale = nan", "0 or more"),
        (START + "expect.compare = ['positon']", "'position'"),
        (START + "expect.header.position = 0", "3 number"),
        (START + "expect.reference = false\nexpect.values = 0.1", "needs a reference"),
        ("version = 1\ninput.simulate.coil = 2", "'coils'"),
        ("version = 1\ninput.simulate.size = [64]", "two whole numbers"),
    ],
)
def test_a_bad_case_file_is_refused(tmp_path, text, words):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_case(tmp_path / "case.toml", "case")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_file_may_be_saved_by_any_editor(tmp_path, encoding):
    (tmp_path / "case.toml").write_text(START, encoding, newline="\r\n")
    assert read_case(tmp_path / "case.toml", "case").input.file == tmp_path / "scan.h5"
