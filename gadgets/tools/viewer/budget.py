"""Chooses what a page holds of a scan that is too large for it. No warned image is left out."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from gadgets.tools.viewer.album import OTHER, RESULT, Entry
from gadgets.tools.viewer.labels import counters
from gadgets.tools.viewer.packing import unpacked_bytes

#: Of pixels before compression: 1,280 images of 256 × 256 at 16 bits.
MOST_BYTES = 160 << 20
#: The part of a page that warned images leave to the others, so that there is something to compare.
_PART_FOR_OTHERS = 0.25


@dataclass
class Plan:
    """What goes into a page.

    Attributes:
        layers: by an entry's index, the layers to keep. Entries that are left out are absent.
        binning: how many pixels along each side are merged into one.
        notes: what was left out, in sentences.
    """

    layers: dict[int, list[str]]
    binning: int = 1
    notes: list[str] = field(default_factory=list)


def plan(entries: Sequence[Entry], needed: Collection[int], most_bytes: int) -> Plan:
    """Gives up the others' companions, then some of the others, the needed ones' companions, and
    at last resolution."""
    whole = {index: list(entry.layers) for index, entry in enumerate(entries)}
    bare = {index: [n for n in names if n in (RESULT, OTHER)] for index, names in whole.items()}

    def size(layers: dict[int, list[str]]) -> int:
        kept = (entries[index].layers[name] for index, names in layers.items() for name in names)
        return sum(unpacked_bytes(each.outline) for each in kept)

    if size(whole) <= most_bytes:
        return Plan(whole)
    first = {index: whole[index] for index in needed}
    rest = {index: names for index, names in bare.items() if index not in first}
    room = max(most_bytes - size(first), _PART_FOR_OTHERS * most_bytes)
    sample = _even_sample(entries, list(rest), min(1, room / max(1, size(rest))))
    rest = {index: rest[index] for index in sample or list(rest)[: not first]}
    if size(first | rest) > most_bytes:
        first = {index: bare[index] for index in needed}
    chosen = first | rest
    binning = math.ceil(math.sqrt(size(chosen) / most_bytes))
    return Plan(chosen, binning, _notes(whole, chosen, binning, most_bytes))


def _even_sample(entries: Sequence[Entry], indices: list[int], share: float) -> list[int]:
    """Whole volumes where there is room for two, so that their slices can be paged through."""
    volumes: dict[tuple[int, ...], list[int]] = {}
    for index in indices:
        volumes.setdefault(counters(entries[index].first)[1:], []).append(index)
    groups = [volumes[key] for key in sorted(volumes)]
    count = int(share * len(indices)) // max(map(len, groups), default=1)
    if share == 1 or count < 2:
        groups, count = [[index] for index in indices], int(share * len(indices))
    picks = np.linspace(0, len(groups) - 1, count).round().astype(int)
    return [index for pick in picks for index in groups[pick]]


def _notes(
    whole: dict[int, list[str]], chosen: dict[int, list[str]], binning: int, most_bytes: int
) -> list[str]:
    notes = [f"The scan is over a page's limit of {most_bytes / 2**20:.3g} MiB of pixels."]
    if missing := len(whole) - len(chosen):
        notes.append(f"{missing} of its {len(whole)} images are left out, none with a warning.")
    if stripped := sum(names != whole[index] for index, names in chosen.items()):
        notes.append(f"{stripped} images lack their companions, such as zero filling.")
    if binning > 1:
        notes.append(f"Each value is the mean of {binning} × {binning} pixels.")
    return [*notes, "csmri view --only shows any part in full."]
