"""The noise of recent scans, by measurement id."""

import hashlib
import logging
import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

from gadgets.errors import InputError
from gadgets.hosts.connection.noise.folder import MAX_BYTES, MAX_SCANS, NoiseFolder, default_folder
from gadgets.hosts.connection.noise.lines import Message, Noise, is_noise
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Acquisition

log = logging.getLogger("csmri")


def _key(measurement_id: str) -> str:
    """An id can be as long as a header, and can contain the scanner's patient number."""
    return hashlib.sha256(measurement_id.encode(errors="replace")).hexdigest()


class NoiseStore:
    """Keeps noise in a folder. Without one, or while it cannot be written, memory stands in."""

    def __init__(
        self,
        folder: NoiseFolder | None = None,
        max_scans: int = MAX_SCANS,
        max_bytes: int = MAX_BYTES,
    ) -> None:
        self.folder, self._max_scans, self._max_bytes = folder, max_scans, max_bytes
        self._unsaved: OrderedDict[str, Noise] = OrderedDict()
        self._lock = threading.Lock()

    @classmethod
    def in_folder(cls, chosen: Path | None) -> Self:
        """In the folder that the operator chose, which must work; or else in the default one."""
        path = chosen or default_folder()
        try:
            if path is not None:
                return cls(NoiseFolder(path))
            problem = "there is no home folder"
        except OSError as error:
            problem = f"cannot keep noise in {path} ({error.strerror})"
        if chosen is not None:
            raise InputError(f"{problem}; give a --noise-folder that can be written")
        log.warning("%s, so noise scans end with this process; set CSMRI_NOISE_FOLDER", problem)
        return cls()

    def get(self, measurement_id: str) -> Noise | None:
        """The noise of that scan, if it is still kept."""
        if not measurement_id:
            return None
        key = _key(measurement_id)
        with self._lock:
            if key in self._unsaved:
                self._unsaved.move_to_end(key)
                return self._unsaved[key]
        try:
            noise = self.folder.read(key) if self.folder else None
        except (OSError, InputError) as error:
            log.error("the noise file %s cannot be used: %s", key, error)
            return None
        return noise if noise and noise.lines else None

    def put(self, measurement_id: str, noise: Noise, wanted: bool = True) -> None:
        """Keep noise. It is `wanted` if it came as a scan of its own, not just with images."""
        if not (measurement_id and noise.lines):
            return
        key = _key(measurement_id)
        if self.folder is not None:
            try:
                self.folder.write(key, noise, wanted)
            except OSError as error:
                log.error("cannot keep noise in %s: %s", self.folder.path, error.strerror)
            else:
                with self._lock:
                    self._unsaved.pop(key, None)
                return
        names = sum(len(name) + 64 for name in noise.coil_names)
        with self._lock:
            self._unsaved[key] = Noise(noise.coil_names, list(noise.lines), noise.size + names)
            self._unsaved.move_to_end(key)
            while (
                len(self._unsaved) > self._max_scans
                or sum(scan.size for scan in self._unsaved.values()) > self._max_bytes
            ):
                self._unsaved.popitem(last=False)

    def keeping(
        self, header: Header, messages: Iterable[Message], noise_scan: bool = False
    ) -> Iterator[Message]:
        """The messages as they are, while their noise is kept under the scan's id.

        It is kept at the end, and already at the first other line, since an adjustment scan may
        well fail to give an image.
        """
        own, saved, imaging = Noise(header.coil_names), 0, False
        for message in messages:
            if isinstance(message, Acquisition):
                if is_noise(message):
                    own.add(message)
                elif not imaging:
                    imaging, saved = True, len(own.lines)
                    self.put(header.measurement_id, own, noise_scan)
            yield message
        if len(own.lines) > saved:
            self.put(header.measurement_id, own, noise_scan or not imaging)
