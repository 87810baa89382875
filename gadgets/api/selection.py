"""A part of a scan, such as `slice=3,repetition=0`, and how to reconstruct no more than that.

Slices stand alone, so the lines of other slices are dropped. The images of one slice lend each
other calibration data, coil compression and phase; their lines are therefore still sorted into
buffers, and only then dropped. So a part has the values that it has in the whole scan.
"""

import copy
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from gadgets.errors import ConfigError, InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Encoding, Header
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition
from gadgets.stream.chain import Node
from gadgets.stream.gadget import Gadget
from gadgets.stream.pipeline import Pipeline
from gadgets.stream.properties import suggest

_ALIASES = {"echo": "contrast"}
_RANGE = re.compile(r"([0-9]{1,5})(?:\s*[-–]\s*([0-9]{1,5}))?")
#: A shifting pattern calibrates from the frames of its first few cycles, so this many cycles of
#: repetitions are buffered after the last one that is wanted, and never under `_LEAST_AHEAD`.
_CYCLES_AHEAD, _LEAST_AHEAD = 4, 32


@dataclass(frozen=True)
class Selection:
    """For some of the image counters, the values that are wanted."""

    wanted: Mapping[str, frozenset[int]]

    @classmethod
    def parse(cls, given: str | Mapping[str, int | Iterable[int]]) -> Self:
        """From `slice=0,4-6,repetition=0`, or `{"slice": [0, 4, 5, 6], "repetition": 0}`."""
        if not isinstance(given, str):
            texts = {
                name: ",".join(map(str, values if isinstance(values, Iterable) else [values]))
                for name, values in given.items()
            }
            given = ",".join(f"{name}={text}" for name, text in texts.items())
        wanted: dict[str, set[int]] = {}
        name = ""
        for part in given.split(","):
            key, equals, text = part.rpartition("=")
            name = _counter(key) if equals else name
            found = _RANGE.fullmatch(text.strip())
            values = range(int(found[1]), int(found[2] or found[1]) + 1) if found else ()
            if not (name and values):
                raise ConfigError(
                    f"cannot select {part.strip()[:80]!r}; write counters and their values from 0, "
                    "as slice=3,repetition=0 or slice=0,4-6"
                )
            wanted.setdefault(name, set()).update(values)
        return cls({name: frozenset(values) for name, values in wanted.items()})

    def holds(self, counters: Any) -> bool:
        """Whether it wants the image with these counters, which are looked up by name."""
        return all(int(counters[name]) in values for name, values in self.wanted.items())

    def __str__(self) -> str:
        return ",".join(f"{name}={_ranges(values)}" for name, values in self.wanted.items())


class Census:
    """Notes which counters a scan has, to say what a selection asked for in vain."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._seen: dict[str, set[int]] = {name: set() for name in selection.wanted}
        self._matched = False

    def note(self, counters: Any) -> bool:
        """Count a line or an image, and say whether it is wanted."""
        for name, seen in self._seen.items():
            seen.add(int(counters[name]))
        held = self._selection.holds(counters)
        self._matched |= held
        return held

    def close(self, warn: Callable[[str], None]) -> None:
        """Refuse a selection that matched nothing, and warn of one that named too much."""
        has = " and ".join(f"{name}={_ranges(seen) or 'none'}" for name, seen in self._seen.items())
        if not self._matched:
            raise InputError(f"no image has {self._selection}; the scan has {has}")
        if any(values - self._seen[name] for name, values in self._selection.wanted.items()):
            warn(f"{self._selection} names more than the scan has, which is {has}")


def selected_header(header: Header, selection: Selection) -> Header:
    """Without the limits that would announce images whose lines `selected_lines` drops."""

    def narrowed(encoding: Encoding) -> Encoding:
        limits = dict(encoding.limits)
        if "slice" in selection.wanted:
            limits.pop("slice", None)
        if limit := limits.get("repetition"):
            last = min(limit.maximum, _last_repetition(header, selection))
            limits["repetition"] = replace(limit, maximum=int(last))
        return replace(encoding, limits=limits)

    return replace(header, encodings=tuple(map(narrowed, header.encodings)))


def selected_lines(
    header: Header, messages: Iterable[Any], selection: Selection, warn: Callable[[str], None]
) -> Iterator[Any]:
    """The noise lines, and the lines that the wanted images may need."""
    census, slices = Census(selection), selection.wanted.get("slice")
    last = _last_repetition(header, selection)
    # A reference scan may come at the very end. Lines within each frame serve only that frame.
    within = all(each.calibration_mode in ("embedded", "interleaved") for each in header.encodings)
    for message in messages:
        if (
            isinstance(message, Acquisition)
            and not (bits := int(message.header["flags"])) & flags.NOISE
        ):
            counters = message.header["idx"]
            reference = bits & flags.CALIBRATION and not bits & flags.CALIBRATION_AND_IMAGING
            if not (reference or bits & flags.ANY_NOT_IMAGE_DATA):
                census.note(counters)
            if slices is not None and int(counters["slice"]) not in slices:
                continue
            if counters["repetition"] > last and (within or not reference):
                continue
        yield message
    census.close(warn)


def selected_pipeline(pipeline: Pipeline, selection: Selection, doubts: set[str]) -> Pipeline:
    """The chain with a gadget that drops unwanted buffers, before the first that works on them.

    The warnings of those buffers are added to `doubts`.
    """
    from gadgets.stages.messages import KSpaceBuffer
    from gadgets.stages.temporal.message import KSpaceSeries

    class OnlyGadget(Gadget):
        handles = (KSpaceBuffer, KSpaceSeries)

        def process(self, message: KSpaceBuffer | KSpaceSeries) -> Iterator[object]:
            if isinstance(message, KSpaceBuffer):
                yield from filter(self._keeps, [message])
            elif wanted := tuple(at for at in message.wanted if self._keeps(message.parts[at])):
                yield replace(message, wanted=wanted)  # The others still lend their data.

        def _keeps(self, buffer: KSpaceBuffer) -> bool:
            if not (held := selection.holds(buffer.line["idx"])):
                doubts.update(buffer.meta.get("CSMRI_Warning", ()))
            return held

    nodes = list(pipeline.nodes)
    places = (place for place, node in enumerate(nodes) if KSpaceBuffer in node.gadget.handles)
    nodes.insert(next(places, len(nodes)), Node("--only", "OnlyGadget", OnlyGadget, {}))
    narrowed = copy.copy(pipeline)
    narrowed.nodes = tuple(nodes)
    return narrowed


def _last_repetition(header: Header, selection: Selection) -> float:
    cycle = max((math.prod(encoding.acceleration) for encoding in header.encodings), default=1)
    ahead = max(_LEAST_AHEAD, _CYCLES_AHEAD * cycle)
    return max(selection.wanted.get("repetition", [math.inf])) + ahead


def _counter(key: str) -> str:
    name = key.strip().lower()
    name = _ALIASES.get(name, name)
    if name not in IMAGE_COUNTERS:
        cure = suggest(name, (*IMAGE_COUNTERS, *_ALIASES))
        raise ConfigError(f"images cannot be selected by {key.strip()[:80]!r}; {cure}")
    return name


def _ranges(values: Iterable[int]) -> str:
    """Such as `0,4-6`."""
    runs: list[list[int]] = []
    for value in sorted(values):
        if runs and value == runs[-1][-1] + 1:
            runs[-1][1:] = [value]
        else:
            runs.append([value])
    return ",".join("-".join(map(str, run)) for run in runs)
