"""The whole chain through every host, each as the process that a user would start."""

import io
import itertools
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gadgets import Pipeline
from gadgets.files.reading.scans import open_scan
from gadgets.hosts.connection.noise.lines import is_noise
from gadgets.hosts.replay import replay
from gadgets.mrd import wire
from gadgets.mrd.hdf5 import read_images
from gadgets.mrd.messages import Acquisition, Image
from tests.hosts.gadgetron_peer import launched, recon_data
from tests.hosts.mrd_peers import Client, encoded, error, replies_to

CSMRI = str(Path(sys.executable).with_name("csmri"))


def csmri(*arguments, **options):
    return subprocess.run(
        [CSMRI, *map(str, arguments)], capture_output=True, timeout=120, **options
    )


def assert_same(replies, expected):
    images = [reply for reply in replies if isinstance(reply, Image)]
    assert len(images) == len(expected) == 1
    np.testing.assert_array_equal(images[0].data, expected[0].data, strict=True)
    assert images[0].meta == expected[0].meta


@pytest.fixture(scope="module")
def expected(small_scan_file):
    with open_scan(str(small_scan_file())) as scan:
        return list(replay(scan, Pipeline()))


@pytest.fixture(scope="module")
def messages(small_scan):
    scan = small_scan()
    return [
        wire.ConfigText(b"<configuration/>"),
        wire.HeaderText(scan.header.raw),
        *scan.acquisitions(),
    ]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    command = [CSMRI, "serve", "--port", "0", "--record", folder]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            port = re.search(r"listening on 127.0.0.1:(\d+)", process.stderr.readline())[1]
            process.address, process.folder = ("127.0.0.1", int(port)), folder
            yield process
        finally:
            process.kill()


def test_a_pipe(messages, expected):
    done = csmri("recon", "-", "-o", "-", input=encoded(*messages, wire.Close()), check=True)
    assert_same(wire.read_messages(io.BytesIO(done.stdout)), expected)


def test_a_pipe_with_its_noise_in_another_file(messages, expected, tmp_path):
    opening, lines, noise = messages[:2], messages[2:], tmp_path / "noise.mrd"
    noise.write_bytes(encoded(*opening, *filter(is_noise, lines), wire.Close()))
    scan = encoded(*opening, *itertools.filterfalse(is_noise, lines), wire.Close())
    done = csmri("recon", "-", "--noise", noise, "-o", "-", input=scan, check=True)
    assert_same(wire.read_messages(io.BytesIO(done.stdout)), expected)


def test_the_server_and_then_its_recording(server, small_scan_file, expected, tmp_path):
    to_server = ["--port", server.address[1], "-o"]
    csmri("send", small_scan_file(), "--realtime", *to_server, tmp_path / "first.h5", check=True)
    assert_same(read_images(tmp_path / "first.h5"), expected)
    recording = max(server.folder.iterdir())
    report = ["--report", tmp_path / "report.html", "--set", "colour=red"]
    csmri("send", recording, *to_server, tmp_path / "again.h5", *report, check=True)
    page = (tmp_path / "report.html").read_text()
    assert 'id="plane-0"' in page and "are ignored: colour" in page
    assert_same(read_images(tmp_path / "again.h5"), expected)


def test_zeromq(small_scan_file, expected, tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        inlet, outlet = (f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (one, two))
    with subprocess.Popen([CSMRI, "recon", inlet, "-o", outlet, "--quiet"]) as recon:
        route = ["--server", inlet, "--collect", outlet, "-o", tmp_path / "out.h5"]
        csmri("send", small_scan_file(), *route, check=True)
    assert recon.returncode == 0
    assert_same(read_images(tmp_path / "out.h5"), expected)


@pytest.mark.parametrize("buffered", [False, True], ids=["acquisitions", "ReconData"])
def test_the_gadgetron_launcher(messages, expected, buffered):
    opening, lines = messages[:2], messages[2:]
    if buffered:
        noise = filter(is_noise, lines)
        lines = [*noise, recon_data(lines, rows=48)]
    with launched() as (child, link):
        assert_same([link.send(*opening, *lines).next()], expected)  # Before the close.
        assert link.send(wire.Close()).rest() == []
        assert child.wait(60) == 0


def test_send_fails_in_one_line_on_a_server_error(server, small_scan_file, tmp_path):
    route = ["--port", server.address[1], "-o", tmp_path / "out.h5"]
    done = csmri("send", small_scan_file(), *route, "--set", "IterativeRecon.weights=/weights")
    assert done.returncode == 1
    (message,) = done.stderr.decode().splitlines()
    assert "reports: a client cannot set IterativeRecon.weights" in message
    assert list(tmp_path.iterdir()) == []


def test_send_fails_without_an_image_unless_it_sends_a_noise_scan(server, messages, tmp_path):
    (tmp_path / "noise.mrd").write_bytes(encoded(*messages[1:4], wire.Close()))
    route = [tmp_path / "noise.mrd", "--port", server.address[1], "-o", tmp_path / "out.h5"]
    done = csmri("send", *route)
    assert done.returncode == 1
    assert b"only noise" in done.stderr and b"the server sent no image" in done.stderr
    csmri("send", *route[:3], "-c", "default_measurement_dependencies.xml", check=True)


@pytest.mark.parametrize("content", [b"", b'\xef\xbb\xbf<?xml version="1.0"?>\r\n'])
def test_send_refuses_an_empty_config_file(small_scan_file, tmp_path, content):
    (tmp_path / "empty.xml").write_bytes(content)
    done = csmri("send", small_scan_file(), "-c", tmp_path / "empty.xml", "-o", tmp_path / "out.h5")
    assert done.returncode == 1
    assert b"empty.xml: the file is empty" in done.stderr


def test_serve_refuses_a_misspelt_setting_at_the_start():
    done = csmri("serve", "--port", 0, "--set", "IterativRecon.iterations=2")
    assert done.returncode == 1
    assert b"did you mean 'IterativeRecon'" in done.stderr


def test_a_channel_count_that_changes_costs_no_finished_image(server, messages, expected):
    fewer = Acquisition(messages[-1].header.copy(), messages[-1].data[:2])
    fewer.header["idx"]["repetition"] = 1
    replies = replies_to(server.address, *messages, fewer)
    assert_same(replies, expected)
    assert "channel" in error(replies)


def test_sigterm_lets_a_running_scan_finish(server, messages, expected):
    """Last, since it ends the shared server."""
    with Client(server.address) as client:
        client.send(*messages[:10], wire.Query(0, "csmri::version")).next()
        server.send_signal(signal.SIGTERM)
        assert any("stopping after 1" in line for line in server.stderr)
        with pytest.raises(ConnectionRefusedError):
            Client(server.address)
        assert_same(client.send(*messages[10:], wire.Close()).rest(), expected)
    assert server.wait(60) == 0
