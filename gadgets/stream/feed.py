"""A scan's messages, with what only their host knows."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from gadgets.errors import CsmriError

GADGETRON = "gadgetron"
#: Also the config that OpenRecon names, whichever container it has started.
OPENRECON = "openrecon"


class TimeLimitError(CsmriError):
    """A scan has computed for as long as it may."""


@dataclass(frozen=True)
class Feed:
    """Given to a runner in place of plain messages.

    Attributes:
        peer, prewhitened: for each gadget's `Context`.
        check: called ten times a second, from a thread of its own. What it raises ends the scan
            at once: the host's way to say that nobody waits for the images any more.
        time_limit: the seconds for which the gadgets may work. Waiting for input does not count.
    """

    messages: Iterable[object]
    peer: str = ""
    prewhitened: bool = False
    check: Callable[[], None] = field(default=lambda: None)
    time_limit: float = math.inf

    def __iter__(self) -> Iterator[object]:
        return iter(self.messages)
