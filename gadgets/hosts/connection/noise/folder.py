"""Noise scans as files, in a folder that any number of processes of one user may share.

A file is an MRD stream, so `csmri recon --noise` opens it too: a text with the format's version
and a checksum of the rest, a header with only the coils' names, the noise lines, and a close.
"""

import contextlib
import hashlib
import io
import json
import os
import re
import stat
import tempfile
import time
from pathlib import Path

from gadgets.errors import InputError
from gadgets.hosts.connection.noise.lines import Noise
from gadgets.mrd import wire
from gadgets.mrd.binary import MEBIBYTE
from gadgets.mrd.header import Header, parse_header
from gadgets.mrd.header_xml import with_xml
from gadgets.mrd.messages import Acquisition

FOLDER_VARIABLE = "CSMRI_NOISE_FOLDER"
FORMAT_VERSION = 1
MAX_SCANS = 64
MAX_BYTES = 128 * MEBIBYTE

# Each ending has the bounds to itself, so that ordinary scans, which all bring noise that nobody
# asks for again, cannot push out a noise scan.
_WANTED, _SPARE = ".noise", ".spare"
_OURS = re.compile(r"[0-9a-f]{64}\.(noise|spare|\w+\.part)")
_ABANDONED_SECONDS = 3600


def default_folder() -> Path | None:
    """`$CSMRI_NOISE_FOLDER`, or a folder among the user's caches; None without a home."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return Path(chosen)
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    try:
        return Path(caches or Path.home() / ".cache", "csmri", "noise")
    except RuntimeError:
        return None


def encode(noise: Noise) -> bytes:
    """The content of a noise file."""
    header = wire.HeaderText(with_xml(Header(coil_names=noise.coil_names)).raw)
    messages: list[wire.Message] = [header, *noise.lines, wire.Close()]
    body = b"".join(map(wire.encode, messages))
    label = {"format": "csmri-noise", "version": FORMAT_VERSION, "sha256": _digest(body)}
    return wire.encode(wire.Text(json.dumps(label))) + body


def decode(content: bytes) -> Noise:
    """The noise in a file's content, which is checked."""
    stream = io.BytesIO(content)
    try:
        label = json.loads(getattr(wire.read_message(stream), "text", ""))
        version, checksum = label["version"], label.get("sha256")
    except (ValueError, KeyError, TypeError):
        raise InputError("it is no noise file") from None
    if version != FORMAT_VERSION:
        raise InputError(f"it has format version {version!r}, not {FORMAT_VERSION}")
    if checksum != _digest(content[stream.tell() :]):
        raise InputError("it is damaged")
    noise = Noise(())
    for message in wire.read_messages(stream):
        if isinstance(message, wire.HeaderText):
            noise.coil_names = parse_header(message.raw).coil_names
        elif isinstance(message, Acquisition):
            noise.add(message)
    return noise


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_ours(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or status.st_uid == os.geteuid()


class NoiseFolder:
    """Files by key. Of each kind, the least recently used goes; other files are left alone.

    Raises:
        OSError: the folder cannot be made or written.
    """

    def __init__(self, path: Path, max_scans: int = MAX_SCANS, max_bytes: int = MAX_BYTES) -> None:
        self.path, self._max_scans, self._max_bytes = path, max_scans, max_bytes
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
        if _is_ours(path.stat()) and not any(path.iterdir()):  # With others' files, it is not ours.
            with contextlib.suppress(OSError):
                path.chmod(0o700)

    def read(self, key: str) -> Noise | None:
        """The noise under a key, which now counts as wanted. `InputError` if it is unusable."""
        wanted, spare = self.path / (key + _WANTED), self.path / (key + _SPARE)
        with contextlib.suppress(OSError):
            spare.replace(wanted)
            self._prune()
        try:
            status = wanted.lstat()
            if not (stat.S_ISREG(status.st_mode) and _is_ours(status)):
                raise InputError("it is not a file of this user")
            content = wanted.read_bytes()
        except FileNotFoundError:
            return None
        with contextlib.suppress(OSError):
            _touch(wanted)
        return decode(content)

    def write(self, key: str, noise: Noise, wanted: bool) -> None:
        """Replace a key's file in one step. Only its owner can read it."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)  # Caches get cleared.
        wanted = wanted or (self.path / (key + _WANTED)).exists()
        descriptor, name = tempfile.mkstemp(".part", key + ".", self.path)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(encode(noise))
                file.flush()
                os.fsync(descriptor)
            _touch(Path(name))
            if wanted:
                (self.path / (key + _SPARE)).unlink(missing_ok=True)
            Path(name).replace(self.path / (key + (_WANTED if wanted else _SPARE)))
        finally:
            Path(name).unlink(missing_ok=True)
        self._prune()

    def _prune(self) -> None:
        files = []
        for path in self.path.iterdir():
            if _OURS.fullmatch(path.name):
                with contextlib.suppress(OSError):  # Another process has just removed it.
                    files.append((path.lstat(), path))
        counts, sizes = {_WANTED: 0, _SPARE: 0}, {_WANTED: 0, _SPARE: 0}
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
            if (kind := path.suffix) in counts:
                counts[kind] += 1
                sizes[kind] += status.st_size
                goes = counts[kind] > self._max_scans or sizes[kind] > self._max_bytes
            else:
                goes = time.time() - status.st_mtime > _ABANDONED_SECONDS
            if goes:
                with contextlib.suppress(OSError):
                    path.unlink()


def _touch(path: Path) -> None:
    """The file system's own clock is too coarse to order files that follow each other closely."""
    now = time.time_ns()
    os.utime(path, ns=(now, now))
