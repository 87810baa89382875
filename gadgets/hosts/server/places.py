"""The places for scans: a bounded number, and none once the server is stopping."""

import contextlib
import threading
from collections.abc import Iterator

from gadgets.errors import CsmriError


class BusyError(CsmriError):
    """The server takes no further scan now."""


class Places:
    """Counts the running scans.

    Attributes:
        closed: no new scan gets a place. It may be set from a signal handler.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._changed = threading.Condition()
        self.taken = 0
        self.closed = False

    @contextlib.contextmanager
    def take(self) -> Iterator[None]:
        """Hold a place, or raise `BusyError`."""
        with self._changed:
            # A short wait, since a client that has just hung up may still hold a place.
            if not self._changed.wait_for(lambda: self.taken < self._limit, timeout=0.5):
                raise BusyError(
                    f"the server is busy with too many clients (limit {self._limit}); "
                    "try again later, or raise --max-clients"
                )
            if self.closed:
                raise BusyError("the server is shutting down; try again when it is back")
            self.taken += 1
        try:
            yield
        finally:
            with self._changed:
                self.taken -= 1
                self._changed.notify_all()

    def wait_until_free(self) -> None:
        """Return once no scan runs."""
        with self._changed:
            self._changed.wait_for(lambda: self.taken == 0)
