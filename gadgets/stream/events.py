"""The events of one scan, on their way from many threads to one listener."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from gadgets.mrd.certificate import error_estimate, network_steps, role
from gadgets.mrd.messages import Image

Listener = Callable[[str, dict[str, Any]], None]

COUNTERS = ("slice", "contrast", "phase", "repetition", "set")
_REMEMBERED_BUFFERS = 1024

_log = logging.getLogger(__name__)


class Events:
    """Calls the listener one event at a time, and never after `scan_ended`."""

    def __init__(self, listener: Listener | None) -> None:
        self._listener = listener
        self._lock = threading.RLock()
        self._completed: dict[tuple[int, ...], float] = {}

    def __call__(self, kind: str, fields: dict[str, Any]) -> None:
        with self._lock:
            if self._listener is None:
                return
            if kind == "buffer_complete":
                self._completed[tuple(fields.get(name, 0) for name in COUNTERS)] = time.monotonic()
                if len(self._completed) > _REMEMBERED_BUFFERS:
                    del self._completed[next(iter(self._completed))]
            try:
                self._listener(kind, fields)
            except Exception:  # a broken display must not cost the patient's scan
                _log.exception("the listener failed on a %r event", kind)
            if kind == "scan_ended":
                self._listener = None

    def image(self, image: Image) -> None:
        """Report an image that leaves the chain."""
        counters = {name: int(image.header[name]) for name in COUNTERS}
        completed = self._completed.get(tuple(counters.values()))
        accepted = image.meta.get("CSMRI_Accepted", [])
        fields = {
            "series": int(image.header["image_series_index"]),
            "index": int(image.header["image_index"]),
            **counters,
            "shape": list(image.data.shape),
            "iterations": len(accepted),
            "accepted": accepted.count("1"),
            "stop_reason": next(iter(image.meta.get("CSMRI_StopReason", [])), None),
            "role": role(image),
            "error_estimate": error_estimate(image.meta),
            "network_steps": len(network_steps(image.meta)),
            "warnings": len(image.meta.get("CSMRI_Warning", ())),
            "latency": None if completed is None else time.monotonic() - completed,
        }
        self("image", fields)
