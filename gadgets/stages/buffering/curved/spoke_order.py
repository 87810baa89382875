"""The trajectory of radial lines that carry none: guessed from the header, checked on the data."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Encoding
from gadgets.mrd.trajectories import Canvas
from gadgets.mri.curved.angles import (
    FEWEST_SPOKES,
    cross_the_centre,
    misfit,
    silhouettes,
    variation,
)
from gadgets.mri.curved.spokes import find_spokes
from gadgets.stages.buffering.lines import Line

_GOLDEN = (1 + math.sqrt(5)) / 2
#: What each kind of header stands for in Gadgetron's radial chains.
_EXPECTED = {"radial": ("half_turn",), "goldenangle": ("golden", "small_golden")}
# Misfits: true angles leave 0.1 on a beating heart, and arbitrary ones about 1.
_DOUBTFUL, _WRONG = 0.25, 0.6
# A later guess must fit this much better than an earlier, likelier one.
_BETTER, _SLACK = 0.7, 0.002
_LEAST_VARIATION = 0.01
_CURE = "give the trajectory with csmri recon --trajectory FILE, or write it into the lines"


class _Guess(NamedTuple):
    """A spoke's angle is `step` times its number: its counter, or its place in the scan."""

    order: str
    step: float
    by_arrival: bool


class SpokeOrder:
    """Gives the spokes of one encoding space their paths. `order` is the property's value."""

    def __init__(self, encoding: Encoding, canvas: Canvas, order: str) -> None:
        self._encoding, self._canvas, self._order = encoding, canvas, order
        self._limit = encoding.limits.get("kspace_encode_step_1")
        #: By slice: the first image's silhouettes and angles, which later ones must agree with.
        self._first: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def paths(
        self, lines: Sequence[Line], central: Sequence[Line], arrivals: Mapping[int, int]
    ) -> tuple[list[np.ndarray], str, list[str]]:
        """Each line's `[sample, 2]` in cycles a pixel, the order in words, and any doubts.

        `central` are the lines of the central partition.
        """
        guesses = list(self._guesses(central))
        guess, turn, doubts = guesses[0], 0.0, []
        side = max(self._canvas.shape)
        level = [self._path(line, 0.0) for line in central]
        spokes = find_spokes([line.samples for line in central], level, side)
        if spokes and not cross_the_centre(spokes):
            raise InputError(
                "the header says radial, but most lines miss the centre of k-space; correct it, "
                f"or {_CURE}"
            )
        shapes = silhouettes(spokes, side) if spokes and len(central) >= FEWEST_SPOKES else None
        if shapes is not None and variation(shapes) > _LEAST_VARIATION:
            options = [self._angles(central, arrivals, guess) for guess in guesses]
            slice_ = int(central[0].header["idx"]["slice"])
            best, turn, left = _choose(shapes, options, self._first.get(slice_))
            guess = guesses[best]
            doubts = self._judge(guess, turn, left)
            self._first.setdefault(slice_, (shapes, options[best]))
        elif self._order == "auto":
            doubts = [
                f"the lines carry no trajectory, and the data cannot confirm the guess "
                f"({_describe(guess)}); {_CURE}, or set AcquisitionBuffer.spoke_order"
            ]
        angles = self._angles(lines, arrivals, guess) + turn
        return list(map(self._path, lines, angles)), _describe(guess), doubts

    def _guesses(self, lines: Sequence[Line]) -> Iterator[_Guess]:
        """The likeliest first."""
        steps = {line.position[1] for line in lines}
        counts = [max(steps) - min(steps) + 1 if len(steps) > 1 else len(lines)]
        if self._limit and self._limit.maximum >= max(*steps, 1):
            counts.insert(0, self._limit.maximum - self._limit.minimum + 1)
        turns = [math.pi / count for count in dict.fromkeys(counts)]
        orders = {
            "half_turn": turns,
            "golden": [math.pi / _GOLDEN],
            "small_golden": [math.pi / (_GOLDEN + 1)],
            "full_turn": [2 * step for step in turns],
            "alternating": [math.pi + step for step in turns],
            "full_golden": [2 * math.pi / (_GOLDEN + 1)],
            "tiny_golden": [math.pi / (_GOLDEN + number) for number in (6, 2, 3, 4, 5, 7, 8, 9)],
        }
        expected = _EXPECTED[self._encoding.trajectory]
        for order in (
            dict.fromkeys([*expected, *orders]) if self._order == "auto" else [self._order]
        ):
            # Gadgetron counts golden-angle spokes on through the scan, whatever their counter.
            ways = ("golden" in order, "golden" not in order) if len(steps) > 1 else (True,)
            yield from (_Guess(order, step, way) for step in orders[order] for way in ways)

    def _angles(
        self, lines: Sequence[Line], arrivals: Mapping[int, int], guess: _Guess
    ) -> np.ndarray:
        lowest = self._limit.minimum if self._limit else 0
        numbers = [
            arrivals[id(line)] if guess.by_arrival else line.position[1] - lowest for line in lines
        ]
        backwards = [bool(line.flags & flags.REVERSE) for line in lines]
        # As in Gadgetron, spoke 0 runs from +kx to −kx.
        return math.pi + guess.step * np.array(numbers) + math.pi * np.array(backwards)

    def _path(self, line: Line, angle: float) -> np.ndarray:
        places = line.first + np.arange(line.samples.shape[1])
        span = 2 * max(-places[0], places[-1])
        # The whole echo spans k-space, also where samples at its ends were discarded.
        widths = (self._canvas.shape[1], self._canvas.encoded[1], 2 * self._canvas.encoded[1])
        span = next((width for width in widths if 0.8 * width <= span <= width + 2), max(1, span))
        aspect = self._canvas.pixel[0] / self._canvas.pixel[1]
        return places[:, None] / span * (math.cos(angle), aspect * math.sin(angle))

    def _judge(self, guess: _Guess, turn: float, left: float) -> list[str]:
        if left > _WRONG:
            tried = "any usual order" if self._order == "auto" else f"the order {self._order}"
            raise InputError(
                f"the radial lines carry no trajectory, and their data do not fit {tried} of "
                f"spokes; {_CURE}"
            )
        doubts = []
        if left > _DOUBTFUL:
            doubts.append(
                f"the lines carry no trajectory, and the guess ({_describe(guess)}) fits the data "
                f"poorly; {_CURE}"
            )
        elif self._order == "auto" and guess.order not in _EXPECTED[self._encoding.trajectory]:
            doubts.append(
                f"the lines carry no trajectory, and the header's order of spokes does not fit the "
                f"data; {_describe(guess)} does and is used, so check the image's orientation, "
                f"and set AcquisitionBuffer.spoke_order={guess.order}"
            )
        if turn:
            doubts.append(
                f"the lines carry no trajectory, and seem turned against the slice's first image, "
                f"so this one is turned to match it; {_CURE}"
            )
        return doubts


def _describe(guess: _Guess) -> str:
    return f"{guess.order}, {math.degrees(guess.step):.5g}° a spoke"


def _choose(
    shapes: np.ndarray, options: Sequence[np.ndarray], first: tuple[np.ndarray, np.ndarray] | None
) -> tuple[int, float, float]:
    """The number of the angles that fit, by how much to turn them, and their misfit."""
    misfits = [misfit(shapes, angles) for angles in options]
    fitting = _near_best(misfits)
    if first is None:
        return fitting[0], 0.0, misfits[fitting[0]]

    def beside_first(angles: np.ndarray) -> float:
        return misfit(np.concatenate([first[0], shapes]), np.concatenate([first[1], angles]))

    # Numberings that differ by a constant fit alike, but would turn the image from frame to frame.
    best = fitting[_near_best([beside_first(options[index]) for index in fitting])[0]]
    turns = np.radians(np.arange(0, 360, 0.5))
    joint = [beside_first(options[best] + turn) for turn in turns]
    turned = min(joint) < joint[0] / 3 - _SLACK
    return best, float(turns[np.argmin(joint)]) if turned else 0.0, misfits[best]


def _near_best(misfits: Sequence[float]) -> list[int]:
    return [n for n, value in enumerate(misfits) if _BETTER * value <= min(misfits) + _SLACK]
