"""Which frames a chain solves together, and how many at a time. It needs no torch."""

from collections.abc import Mapping, Sequence
from typing import Any

from gadgets.errors import ConfigError
from gadgets.stream.chain import Node

MODES = ("auto", "off", "phase", "repetition")
#: Frames at each end of a window that only lend their data, unless the scan begins or ends there.
MARGIN = 4
_WINDOWS = {"phase": 128, "repetition": 24}
_MOST_BYTES = 2 << 30


def window_length(counter: str, frame_bytes: int) -> int:
    """The most frames that are solved together, if each has a buffer of that size."""
    return max(3 * MARGIN, min(_WINDOWS[counter], _MOST_BYTES // frame_bytes))


def coupled_counter(settings: Mapping[str, Any]) -> str | None:
    """The counter along which a solver with these settings couples frames, if any."""
    mode = settings["temporal"]
    if mode == "off":
        return None
    if settings["real_valued"] or settings["rician_weights"].lower() != "none":
        if mode == "auto":
            return None
        raise ConfigError(
            f"temporal={mode} solves complex images, without real_valued or rician_weights; "
            "leave those out, or set temporal=off"
        )
    return "phase" if mode == "auto" else str(mode)


def coupled_in(nodes: Sequence[Node]) -> str | None:
    """The counter along which a whole chain couples frames, if any."""
    for node in nodes:
        if node.classname == "AcquisitionBufferGadget":
            return gathered_counter(node.later)
    return None


def gathered_counter(later: Sequence[Node]) -> str | None:
    """The counter by which frames are gathered for the gadgets that follow, if any.

    A gadget that keeps state between buffers must see each once, and may hold them back. Series
    allow neither, so frames stay apart in its chain.
    """
    from gadgets.stages.messages import KSpaceBuffer
    from gadgets.stages.temporal.message import KSpaceSeries

    stateful = None
    for node in later:
        if KSpaceSeries in node.gadget.handles and "temporal" in node.gadget.properties():
            declared = node.gadget.properties()
            settings = {name: each.default for name, each in declared.items()} | dict(node.values)
            if stateful and settings["temporal"] in ("phase", "repetition"):
                raise ConfigError(
                    f"temporal={settings['temporal']} needs stateless gadgets after the buffer, "
                    f"which {stateful} is not; take it out, or set temporal=off"
                )
            return None if stateful else coupled_counter(settings)
        if issubclass(KSpaceBuffer, node.gadget.handles) and not node.gadget.stateless:
            stateful = node.name
    return None
