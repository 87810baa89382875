"""The base class of every gadget, and what a gadget knows of its scan."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from gadgets.errors import ConfigError
from gadgets.stream.properties import Property, suggest


def _ignore(kind: str, fields: dict[str, Any]) -> None:
    """The listener of a scan that nobody watches."""


@dataclass
class Context:
    """What a gadget knows of its scan.

    Attributes:
        header: the parsed MRD header, or None without one.
        cancelled: true once nobody wants this gadget's output; long work should then return.
        peer: "gadgetron" in a node of Gadgetron's, "openrecon" for that request, else empty.
        prewhitened: the lines come from Gadgetron's own gadgets, whose NoiseAdjustGadget whitens
            them and scales them to units of their noise.
    """

    header: Any = None
    listener: Callable[[str, dict[str, Any]], None] = _ignore
    cancelled: Callable[[], bool] = field(default=lambda: False)
    peer: str = ""
    prewhitened: bool = False

    def emit(self, kind: str, **fields: Any) -> None:
        """Report an event; the fields must be JSON values."""
        self.listener(kind, fields)

    def warn(self, message: str) -> None:
        """Tell the user of something that may affect the image."""
        self.emit("warning", message=message)


class Gadget:
    """One stage of a chain. Each scan gets instances of its own.

    A subclass declares its settings as `Property` attributes, names the message types that it
    `handles`, and overrides `process`. Other messages flow past it.
    """

    handles: ClassVar[tuple[type, ...]] = ()
    #: Keeps nothing between messages, so a cluster may run it anywhere, and more than once.
    stateless: ClassVar[bool] = False
    #: How many large messages it works on side by side. A longer batch is a multiple of this.
    batch_step: int = 1

    def __init__(self, **values: object) -> None:
        self.context = Context()
        declared = self.properties()
        for name, given in values.items():
            if name not in declared:
                cure = suggest(name, declared)
                raise ConfigError(f"{type(self).__name__} has no property {name!r}; {cure}")
            try:
                setattr(self, name, declared[name].parse(given))
            except ConfigError as error:
                raise ConfigError(f"{type(self).__name__}.{error}") from None

    @classmethod
    def properties(cls) -> dict[str, Property[Any]]:
        """The declared properties by name, those of base classes first."""
        return {
            name: member
            for base in reversed(cls.__mro__)
            for name, member in vars(base).items()
            if isinstance(member, Property)
        }

    def settings(self) -> dict[str, Any]:
        """The value of every property."""
        return {name: getattr(self, name) for name in self.properties()}

    def precede(self, later: Sequence[Any]) -> None:
        """Learn which nodes follow in the chain. Most gadgets need not know."""

    def start(self) -> None:
        """Prepare for a scan; `self.context` is set, and no message has arrived."""

    def process(self, message: Any) -> Iterable[object]:
        """Take one message and yield any number."""
        raise NotImplementedError

    def batch_limit(self) -> int:
        """How many waiting messages `process_batch` may get at once."""
        return 1

    def process_batch(self, messages: Sequence[Any]) -> Iterable[object]:
        """Take the messages that were waiting; the runner never waits to fill a batch."""
        for message in messages:
            yield from self.process(message) or ()

    def flush(self) -> Iterable[object]:
        """Yield what is still held when the input ends. Not called after a failure."""
        return ()

    def salvage(self) -> Iterable[object]:
        """Yield what is held although it is whole, when the input ends with a failure."""
        return ()

    def stop(self) -> None:
        """Release what `start` took, however the scan ended."""
