"""The part of the interface that only a run shows: meta keys, events, queries and exit codes."""

import contextlib
import json
import re
import socket
import struct
import subprocess
import sys
import threading
from unittest import mock

import zmq

import gadgets
from gadgets.cli.main import main
from gadgets.tools.simulate import Settings, simulate

PATIENCE = 120
QUERIES = (
    "csmri::version",
    "csmri::configs",
    "ismrmrd::version",
    "gadgetron::version",
    "gadgetron::build",
    "gadgetron::info",
    "gadgetron::info::memory",
    "gadgetron::info::python",
    "gadgetron::info::matlab",
    "gadgetron::info::cuda",
    "gadgetron::cuda::devices",
)
_SMALL = Settings(size=(32, 32), coils=4, acceleration=2, calibration=12)


def csmri(*words):
    """Runs a command in this process, and returns its exit code."""
    with (
        mock.patch.object(sys, "argv", ["csmri", *map(str, words)]),
        mock.patch("os._exit", sys.exit),
        mock.patch("gc.freeze"),
    ):
        try:
            main()
        except SystemExit as leaving:
            return leaving.code


@contextlib.contextmanager
def server(*options):
    """A `csmri serve` on loopback. Gives its port."""
    command = [sys.executable, "-m", "gadgets", "serve", "--port", "0", *map(str, options)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            ports = (re.search(r"listening on .*:(\d+)", line) for line in process.stderr)
            yield int(next(filter(None, ports))[1])
        finally:
            process.terminate()
            process.communicate(timeout=PATIENCE)


def observe(folder):
    """Runs small scans in this process and on a server. `folder` takes their files."""
    meta, events = {}, {}
    queues = threading.Event()

    def listen(kind, fields):
        events[kind] = sorted({*events.get(kind, ()), *fields})
        if kind == "queues":
            queues.set()

    def lines(scan):
        yield from scan.acquisitions()
        assert queues.wait(PATIENCE)

    scan = simulate("service_lines", _SMALL)
    # Compression, the companions and a warning each add keys.
    settings = {"coils": 3, "zero_filled": True, "network_share": True, "iterations": 2}
    pipeline = gadgets.Pipeline("default", settings | {"variant": "fidelity_network"})
    for image in pipeline.run(scan.header.raw, lines(scan), listen):
        meta[image.meta["CSMRI_Role"][0]] = sorted(image.meta)
    refused = simulate("epi", _SMALL)
    with contextlib.suppress(gadgets.CsmriError):
        list(pipeline.run(refused.header.raw, refused.acquisitions(), listen))

    scan.write(path := folder / "observed.h5")
    commands = {
        "success": ["recon", path, "-o", folder / "images.h5", "-c", "wavelet"],
        "failure": ["recon", folder / "absent.h5", "-o", folder / "none.h5"],
        "wrong usage": ["recon", "--no-such-flag"],
    }
    codes = {name: [csmri(*words)] for name, words in commands.items()}
    return {"meta": meta, "events": events, "exit codes": codes, "server": _served(path)}


def _served(scan):
    endpoint = f"ipc://{scan.parent}/feed"
    with zmq.Context() as context, context.socket(zmq.SUB) as feed:
        feed.linger = 0
        feed.subscribe("")
        feed.connect(endpoint)
        with server("-c", "wavelet", "--publish", endpoint) as port:
            found = {"queries": [query for query in QUERIES if _answers(port, query)]}
            for _ in range(3):  # A subscriber that joins late misses a scan.
                assert not csmri("send", scan, "--port", port, "-o", f"{scan}.out.h5", "--force")
                while len(found) < 3 and feed.poll(5000):
                    topic, text, *_ = feed.recv_multipart()
                    if topic in (b"image", b"event/scan_ended"):
                        found[topic.decode()] = sorted(json.loads(text))
                if len(found) == 3:
                    break
    return found


def _answers(port, query):
    with (
        socket.create_connection(("127.0.0.1", port), PATIENCE) as link,
        link.makefile("rb") as file,
    ):
        link.sendall(struct.pack("<HQQQ", 6, 0, 1, len(query)) + query.encode() + b"\4\0")
        identifier, correlation, length = struct.unpack("<HQQ", file.read(18))
        return (identifier, correlation) == (7, 1) and b"Unknown" not in file.read(length)
