"""Gadgetron's side of an external node: its compound messages, and its launch of a child."""

import contextlib
import socket
import struct
import subprocess
import sys

import numpy as np

from gadgets.mrd import flags
from gadgets.mrd.messages import ACQUISITION_HEADER, Acquisition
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
        paths = b"".join(line.trajectory.tobytes() for line in group if line.trajectory is not None)
        samples = b"".join(line.data.tobytes() for line in group)
        counts += [len(group), len(headers), len(samples), len(paths)]
        body += headers + paths + samples + no_stats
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


def curved_recon_data(lines):
    """Message 1023 for the spokes or interleaves of one image."""
    data = np.stack([line.data for line in lines], axis=1)[None, None, None, :, None]
    paths = np.stack([line.trajectory for line in lines])[None, None, None, None]
    headers = np.array([line.header for line in lines])[None, None, None, None]
    buffer = _array(data) + b"\1" + _array(paths) + b"\0" + _array(headers) + bytes(56)
    return struct.pack("<HQ", 1023, 1) + buffer + b"\0"


def whitened(lines, noise):
    """The lines behind NoiseAdjustGadget, for equal dwell times and a bandwidth of 1."""
    samples = np.concatenate([line.data for line in noise], axis=1)
    factor = np.linalg.cholesky(samples @ samples.conj().T / (samples.shape[1] - 1))
    matrix = (np.sqrt(2) * np.linalg.inv(factor)).astype(np.complex64)
    return [Acquisition(line.header, matrix @ line.data) for line in lines]


def narrowed(line):
    """The line behind RemoveROOversamplingGadget, for twofold oversampling."""
    wide = line.data.shape[1]
    width, start = wide // 2, (wide - wide // 2) // 2
    row = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(line.data, 1), norm="ortho"), 1)
    kept = np.fft.fft(np.fft.ifftshift(row[:, start : start + width], 1), norm="ortho")
    header = line.header.copy()
    header["number_of_samples"], header["center_sample"] = width, header["center_sample"] // 2
    return Acquisition(header, np.fft.fftshift(kept, 1).astype(np.complex64))


def auto_scaled(pixels):
    """The pixels behind AutoScaleGadget, which keeps their type, and FloatToUShortGadget."""
    peak = pixels.max()
    shares = pixels / peak if pixels.dtype.kind == "f" else pixels // peak
    counts = np.bincount(np.minimum(100 * shares.ravel(), 99).astype(int))
    bins = np.searchsorted(counts.cumsum(), 0.99 * pixels.size) + 2
    scaled = pixels * (2048 / (bins * float(peak) / 100))
    if pixels.dtype.kind == "f":
        return np.rint(scaled.clip(0, 4095)).astype(np.uint16)
    return scaled.astype(np.int64).astype(pixels.dtype)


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
