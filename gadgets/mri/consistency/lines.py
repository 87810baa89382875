"""Lines that disagree with the rest: which they are, and what can be done about each."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from gadgets.mri.consistency.foreignness import FOREIGN, Foreignness, line_groups
from gadgets.mri.consistency.links import HARMLESS_LINE, Break, broken_links, usual
from gadgets.mri.consistency.readouts import Readouts

#: A line's (z, y) on the grid.
Place = tuple[int, int]

#: From this mismatch on, a line does more harm than its absence.
_USELESS = 0.4
#: The samples of a loud line have so many times the energy of those of the lines around it.
_LOUD = 4.0
#: So many rows, and nearly so many measured lines, on each side of the echo are loud by nature.
_CENTRE = 4
_MOST_LOUD = 32


@dataclass(frozen=True)
class BadLine:
    """A line that disagrees with all of its neighbours.

    Attributes:
        cure: `rescaled` by the inverse of `gain`, `predicted` from its neighbours, to be
            `dropped` from the mask, or `kept` as it is.
    """

    place: Place
    cure: Literal["rescaled", "predicted", "dropped", "kept"]
    gain: complex = 1


def mend_lines(readouts: Readouts) -> tuple[list[BadLine], list[tuple[Place, Place]]]:
    """Mend single bad lines in `readouts`.

    Returns:
        The bad lines; and the seams, which are pairs of successive lines that disagree although
        each agrees with the lines on its own side.
    """
    breaks, counts, unsteady = broken_links(readouts)
    if unsteady:  # No line can be trusted to mend another.
        return [BadLine(_place(readouts, line), "kept") for line in unsteady], []
    touching: dict[int, list[Break]] = defaultdict(list)
    for link in breaks:
        touching[link.first].append(link)
        touching[link.second].append(link)
    sure = {line: [link for link in links if link.sure] for line, links in touching.items()}
    bad = {
        line: links
        for line, links in sure.items()
        if len(links) >= max(2, int(counts[line]) // 2 + 1)
    }
    for line, links in touching.items():
        unexplained = sure[line] and not any({k.first, k.second} & bad.keys() for k in links)
        if unexplained and _common_gain(line, links):
            bad[line] = links
    bad |= {line: [] for line in _loud_lines(readouts) - bad.keys()}

    found = []
    for line, links in sorted(bad.items()):
        # Among adjacent bad lines, a good one would look no different.
        alone = all(len({link.first, link.second} & bad.keys()) == 1 for link in links)
        kept = BadLine(_place(readouts, line), "kept")
        found.append(_mended(readouts, line, links, sorted(bad)) if alone else kept)
    seams = [link for link in breaks if link.sure and not {link.first, link.second} & bad.keys()]
    return found, [(_place(readouts, link.first), _place(readouts, link.second)) for link in seams]


def _common_gain(line: int, links: list[Break]) -> complex | None:
    """The factor by which a line is off, if all its links say the same."""
    gains = [k.gain if k.second == line else 1 / k.gain for k in links if k.gain]
    if len(gains) < max(2, len(links)):
        return None
    gain = sum(gains) / len(gains)
    agree = all(abs(each - gain) < 0.25 * min(abs(gain), abs(gain - 1)) for each in gains)
    return gain if agree else None


def _place(readouts: Readouts, line: int) -> Place:
    z, y = readouts.places[line].tolist()
    return z, y


def _loud_lines(readouts: Readouts) -> set[int]:
    """Lines that are loud from end to end, with a signal that is foreign: interference.

    This needs no links, so it also works with one coil and at any acceleration.
    """
    middle = (readouts.power.shape[1] - 1) // 2
    floor = torch.from_numpy(np.partition(readouts.power.numpy(), middle)[:, middle].copy())
    centre = torch.tensor(readouts.kspace.shape[1:3]) // 2
    loud = floor > _LOUD * usual(floor)
    loud &= floor * readouts.power.shape[1] > HARMLESS_LINE * readouts.energy()
    if not loud.any():
        return set()
    echo = readouts.places[(readouts.power.amax(1) - 30 * floor).argmax()]
    for place in (centre, echo):
        loud &= (readouts.places - place).abs().amax(1) > _CENTRE
        loud[readouts.nearest(place, 2 * _CENTRE - 1)] = False
    if not loud.any():
        return set()
    measure, found = Foreignness(readouts, (~loud).nonzero()), set()
    loudest = (floor * loud).argsort(descending=True, stable=True)
    for line in loudest[: min(_MOST_LOUD, int(loud.sum()))].tolist():
        near = readouts.nearest(readouts.places[line], 9)
        foreign = measure.energy(near[:, None]).median(1).values
        if foreign[0] > max(FOREIGN * floor[line], 3 * _LOUD * usual(foreign)[0]):
            found.add(line)
    return found


def _mended(readouts: Readouts, line: int, links: list[Break], bad: list[int]) -> BadLine:
    place = _place(readouts, line)
    if gain := _common_gain(line, links):
        readouts.change(line, readouts.measured(torch.tensor([line]))[0] / gain)
        return BadLine(place, "rescaled", gain)
    # The calibration needs a centre without holes, and there a line can be predicted well.
    flanked = line_groups(readouts)[0][0]
    among_bad = torch.isin(flanked, torch.tensor(bad))
    own = flanked[(flanked[:, 0] == line) & (among_bad.sum(1) == 1)]
    examples = flanked[~among_bad.any(1)]
    if flanked.shape[1] > 1 and len(own) and len(examples) >= 4 and len(readouts.kspace) > 1:
        readouts.subtract(line, Foreignness(readouts, examples).unpredicted(own[0]))
        return BadLine(place, "predicted")
    useless = all(link.mismatch > _USELESS for link in links)
    return BadLine(place, "dropped" if useless else "kept")
