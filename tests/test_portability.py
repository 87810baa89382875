"""The commands run without the names that Python lacks on Windows. This is no run on Windows."""

import re
import subprocess
import sys

import numpy as np

from gadgets.hosts.client.client import exchange
from gadgets.mrd.hdf5 import read_images
from gadgets.mrd.wire import Query

PROGRAM = """
import os, select, signal, socket
for module, names in {
    os: "sysconf getuid geteuid posix_fallocate mkfifo sched_getaffinity",
    select: "poll epoll POLLIN POLLHUP POLLERR",
    signal: "SIGHUP SIGPIPE SIGKILL SIGQUIT SIGUSR1 SIGALRM",
    socket: "AF_UNIX MSG_DONTWAIT TCP_KEEPIDLE",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
import gadgets.external
from gadgets.cli.main import main
main()
"""
CSMRI = [sys.executable, "-c", PROGRAM]


def csmri(*arguments):
    done = subprocess.run([*CSMRI, *map(str, arguments)], capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()


def test_recon_serve_and_send(small_scan_file, tmp_path):
    command = [*CSMRI, "serve", "--port", "0", "--noise-folder", tmp_path / "noise"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            csmri("recon", small_scan_file(), "-o", tmp_path / "here.h5")
            port = re.search(r"listening on 127.0.0.1:(\d+)", server.stderr.readline())[1]
            csmri("send", small_scan_file(), "--port", port, "-o", tmp_path / "there.h5")
            address = "127.0.0.1", int(port)
            (memory,) = exchange(address, [Query(0, "gadgetron::info::memory")])
        finally:
            server.kill()
    (here,), (there,) = (read_images(tmp_path / name) for name in ("here.h5", "there.h5"))
    np.testing.assert_array_equal(here.data, there.data)
    assert int(memory.text) > 1 << 28
