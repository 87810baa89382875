"""The bounded queue between two gadgets."""

import threading
from collections import deque
from dataclasses import fields, is_dataclass

from gadgets.mrd.messages import Acquisition

# A channel is full at any one of these. Small messages are acquisitions, waveforms and the like;
# large ones are k-space buffers and images.
SMALL_COUNT = 4096
SMALL_BYTES = 16 << 20
LARGE_COUNT = 2  # or the taker's batch, if that is larger
SLOT_BYTES = 12 << 20  # for each of that count
LARGE_BYTES = 128 << 20

#: The small messages that are taken at once. As a batch, they save a gadget as many calls.
LINES_A_CALL = 64

_LARGE_FROM = 16 << 10


class Abandoned(BaseException):
    """Nobody will take from the channel again. No `except Exception` should swallow this."""


def message_bytes(message: object) -> int:
    """The memory in an array, or in the arrays of a dataclass or a sequence."""
    if isinstance(message, list | tuple):
        return sum(map(message_bytes, message))
    if is_dataclass(message):
        return sum(message_bytes(getattr(message, each.name, None)) for each in fields(message))
    return len(message) if isinstance(message, bytes) else getattr(message, "nbytes", 0)


class Channel:
    """One thread puts, another takes whatever is waiting: cheap in a flood, prompt in a trickle."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._filled = threading.Condition(self._lock)
        self._drained = threading.Condition(self._lock)
        self._waiting: deque[tuple[object, int, bool]] = deque()
        self._small_bytes = self._large_bytes = self._large_count = 0
        self._batch = 1
        self._closed = False
        self.abandoned = False
        #: Whether the input ended without a failure.
        self.complete = False
        #: Why the input ended early, once `take` has returned nothing.
        self.failure: BaseException | None = None

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def refuses(self) -> bool:
        """Whether it takes no further message."""
        return self.abandoned or self._closed

    def put(self, message: object) -> None:
        """Add a message, waiting while the channel is full. Any one message fits."""
        if type(message) is Acquisition:
            size, large = message.data.nbytes, False
        else:
            size = message_bytes(message)
            large = size >= _LARGE_FROM
        with self._lock:
            while self._full(large) and not self.refuses:
                self._drained.wait()
            if self.refuses:
                raise Abandoned
            self._waiting.append((message, size, large))
            self._count(size, large, +1)
            if len(self._waiting) == 1:
                self._filled.notify()

    def take(self, batch: int = 1, step: int = 1) -> deque[object]:
        """Wait for messages, at most `batch` of them large. Empty only at the end.

        Of more than `step` large ones, it takes a multiple.
        """
        chunk: deque[object] = deque()
        with self._lock:
            self._batch = batch
            while not (self._waiting or self._closed or self.abandoned):
                self._filled.wait()
            if self.abandoned:
                raise Abandoned
            most = max(LINES_A_CALL, batch)
            if self._large_count > step and self._large_count % step:
                batch = min(batch, self._large_count // step * step)
            while self._waiting and batch and len(chunk) < most:
                message, size, large = self._waiting.popleft()
                self._count(size, large, -1)
                batch -= large
                chunk.append(message)
            self._drained.notify()
        return chunk

    def close(self, failure: BaseException | None = None) -> None:
        """End the input; what is waiting can still be taken. Only the first call counts."""
        with self._lock:
            if self._closed:
                return
            self._closed, self.complete = True, failure is None
            self.failure = None if self.abandoned else failure
            self._filled.notify()
            self._drained.notify()

    def abandon(self) -> None:
        """Drop what is waiting, and make both sides raise `Abandoned`."""
        with self._lock:
            self.abandoned = True
            self._waiting.clear()
            self.failure = None  # its traceback leads back here, and would keep buffers alive
            self._filled.notify()
            self._drained.notify()

    def _count(self, size: int, large: bool, sign: int) -> None:
        if large:
            self._large_bytes += sign * size
            self._large_count += sign
        else:
            self._small_bytes += sign * size

    def _full(self, large: bool) -> bool:
        if large:
            slots = max(LARGE_COUNT, self._batch)
            room = min(slots * SLOT_BYTES, LARGE_BYTES)
            return self._large_count >= slots or self._large_bytes >= room
        return len(self._waiting) >= SMALL_COUNT or self._small_bytes >= SMALL_BYTES
