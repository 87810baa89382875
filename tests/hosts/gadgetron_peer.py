"""Gadgetron's side of an external node: its compound messages, and its launch of a child."""

import contextlib
import socket
import struct
import subprocess
import sys

import numpy as np

from gadgets.mrd import flags
from gadgets.mrd.messages import ACQUISITION_HEADER
from tests.hosts.mrd_peers import Client

_CALIBRATION = flags.CALIBRATION | flags.CALIBRATION_AND_IMAGING
_WINDOW = ["discard_pre", "discard_post", "center_sample"]


def _split(lines):
    """The data and the reference, as Gadgetron's accumulation sorts lines."""
    lines = [line for line in lines if not int(line.header["flags"]) & flags.NOISE]
    data = [line for line in lines if not int(line.header["flags"]) & flags.CALIBRATION]
    return data, [line for line in lines if int(line.header["flags"]) & _CALIBRATION]


def bucket(lines):
    """Message 1050, with one waveform."""
    no_stats, counts, body = bytes(8), [], b""
    for group in _split(lines):
        headers = b"".join(line.header.tobytes() for line in group)
        samples = b"".join(line.data.tobytes() for line in group)
        counts += [len(group), len(headers), len(samples), 0]
        body += headers + samples + no_stats
    waveform = struct.pack("<28x2H8x", 3, 2) + bytes(24)
    return struct.pack("<H13Q", 1050, *counts, 8, 8, 1, 40, 24) + body + waveform


def _array(array):
    return struct.pack(f"<{array.ndim + 1}Q", array.ndim, *array.shape[::-1]) + array.tobytes()


def _buffer(lines, rows, edit):
    if not lines:
        return bytes(8 + 2 + 8 + 56)
    slices = sorted({int(line.header["idx"]["slice"]) for line in lines})
    coils, samples = lines[0].data.shape
    data = np.zeros((len(slices), 1, 1, coils, 1, rows, samples), np.complex64)
    headers = np.zeros((len(slices), 1, 1, 1, rows), ACQUISITION_HEADER)
    for line in lines:
        counters = line.header["idx"]
        place, row = slices.index(counters["slice"]), counters["kspace_encode_step_1"]
        before, after, centre = map(int, line.header[_WINDOW].item())
        kept = line.data[:, before : samples - after]
        start = samples // 2 - centre if centre < samples // 2 else before
        data[place, 0, 0, :, 0, row, start : start + kept.shape[1]] = kept
        headers[place, 0, 0, 0, row] = line.header
    edit(headers)
    return _array(data) + b"\0\0" + _array(headers) + bytes(56)


def recon_data(lines, rows, edit=lambda headers: None):
    """Message 1023 for 2D lines whose steps are their rows. `edit` may change the line headers."""
    data, reference = _split(lines)
    optional = b"\1" + _buffer(reference, rows, edit) if reference else b"\0"
    return struct.pack("<HQ", 1023, 1) + _buffer(data, rows, edit) + optional


@contextlib.contextmanager
def launched():
    """The real launcher as a child process, and our end of its connection."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        port = str(listener.getsockname()[1])
        command = [sys.executable, "-m", "gadgetron", port, "gadgets.external", "recon"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
            try:
                with Client(listener.accept()[0]) as link:
                    yield child, link
            finally:
                child.kill()
