"""Gradient delays of radial scans, from where the spokes cross (after Rosenzweig, MRM 2019).

A delay moves a spoke of direction n by S n, with one symmetric 2×2 matrix S for the scan. Two
spokes measure the same value where they truly cross, so S is chosen to make them agree there.
Eddy currents also give the spoke a phase b·n (Moussavi, MRM 2014), which shows in the same places.
"""

import numpy as np

from gadgets.mri.curved.spokes import Spokes

_MOST_SPOKES, _MOST_PAIRS, _FEWEST_PAIRS = 256, 600, 6
# Spokes at under 30° cross at a place that a small shift moves far.
_LEAST_SINE = 0.5
# In samples: the delays that are tried for a start, and the step of the numerical derivative.
_STARTS, _NUDGE = np.arange(-12, 13) / 3, 0.02
_ROUNDS = 8
# A delay is believed if it removes at least this share of the disagreement.
_LEAST_GAIN = 0.02
# From this many coils on, their ratios tell where spokes cross, whatever each spoke's gain.
_ENOUGH_COILS = 4


def estimate_delays(spokes: Spokes) -> np.ndarray:
    """S, `[2, 2]` over (x, y) in cycles a pixel. It is zero if the data show no delay."""
    crossings = _Crossings(spokes)
    if len(crossings.first) < _FEWEST_PAIRS:
        return np.zeros((2, 2))
    delays = min((np.array([start, start, 0]) for start in _STARTS), key=crossings.disagreement)
    for _ in range(_ROUNDS):
        gaps = crossings.gaps(delays)
        # Pairs that disagree anyway, through motion or the approach to steady state, count less.
        sizes = np.linalg.norm(gaps, axis=1, keepdims=True)
        weights = (sizes + np.median(sizes) + 1e-12) ** -0.5
        slopes = [(crossings.gaps(delays + nudge) - gaps) / _NUDGE for nudge in _NUDGE * np.eye(3)]
        system = np.stack([(weights * part).view(float).ravel() for part in (*slopes, gaps)], 1)
        change = np.linalg.lstsq(system[:, :3], -system[:, 3], rcond=1e-4)[0]
        delays = delays + change.clip(-0.5, 0.5)
        if np.abs(change).max() < 1e-3:
            break
    if crossings.disagreement(delays) >= (1 - _LEAST_GAIN) * crossings.disagreement(np.zeros(3)):
        return np.zeros((2, 2))
    return crossings.matrix(delays)


def estimate_eddy_phase(spokes: Spokes) -> np.ndarray:
    """b, `[2]` over (x, y) in radians, of spokes rid of their delays. Zero if they show none."""
    crossings = _Crossings(spokes)
    if len(crossings.first) < _FEWEST_PAIRS or spokes.samples.shape[1] < _ENOUGH_COILS:
        return np.zeros(2)
    one, other = crossings.values(np.zeros(3))
    phases = np.angle((one * other.conj()).sum(1))
    system = spokes.directions[crossings.first] - spokes.directions[crossings.second]
    slope = np.linalg.lstsq(system, phases, rcond=1e-2)[0]
    left = np.linalg.norm(phases - system @ slope)
    return slope if left < np.linalg.norm(phases) / 2 else np.zeros(2)


class _Crossings:
    """Pairs of spokes that meet steeply. Delays are (Sxx, Syy, Sxy) in samples."""

    def __init__(self, spokes: Spokes) -> None:
        self._spokes = spokes
        random = np.random.default_rng(0)
        # In the order of their angles, so that the order of the lines changes nothing.
        order = np.argsort(np.arctan2(*spokes.steps.T + 1e-7 * np.abs(spokes.steps).max()))
        chosen = order[np.sort(random.permutation(len(order))[:_MOST_SPOKES])]
        first, second = (chosen[half] for half in np.triu_indices(len(chosen), 1))
        sines = _cross(spokes.directions[first], spokes.directions[second])
        pairs = random.permutation(np.flatnonzero(np.abs(sines) > _LEAST_SINE + 1e-4))[:_MOST_PAIRS]
        self.first, self.second = first[pairs], second[pairs]

    def matrix(self, delays: np.ndarray) -> np.ndarray:
        spacing = np.linalg.norm(self._spokes.steps, axis=1).mean()
        return spacing * delays[[[0, 2], [2, 1]]]

    def values(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`[pair, coil]`: what each of the two spokes measures where they would cross."""
        spokes = self._spokes.moved(self._spokes.directions @ self.matrix(delays))
        between = spokes.middles[self.second] - spokes.middles[self.first]
        one, other = spokes.steps[self.first], spokes.steps[self.second]
        area = _cross(one, other)
        return (
            spokes.at(self.first, _cross(between, other) / area).astype(complex),
            spokes.at(self.second, _cross(between, one) / area).astype(complex),
        )

    def gaps(self, delays: np.ndarray) -> np.ndarray:
        """`[pair, coil]`: their difference over their size, or places without signal would win."""
        one, other = self.values(delays)
        sizes = [np.linalg.norm(side, axis=1, keepdims=True) + 1e-12 for side in (one, other)]
        if one.shape[1] < _ENOUGH_COILS:
            return (one - other) / np.hypot(*sizes)
        turn = np.exp(1j * np.angle((one * other.conj()).sum(1, keepdims=True)))
        return one / sizes[0] - turn * other / sizes[1]

    def disagreement(self, delays: np.ndarray) -> float:
        return float(np.linalg.norm(self.gaps(delays), axis=1).mean())


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
