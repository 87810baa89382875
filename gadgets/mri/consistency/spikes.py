"""Spikes in whole lines: found by their foreignness, and replaced by what the scan predicts.

Removing the readout's oversampling moves a spike between two samples and spreads it over its
line. So a spike is fitted at any real position and subtracted. For a spike that lies on a sample,
that is the same as taking the sample as unmeasured and predicting it.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gadgets.mri.algebra import power
from gadgets.mri.consistency.foreignness import FOREIGN, Foreignness, line_groups
from gadgets.mri.consistency.readouts import HARMLESS, LINES_AT_ONCE, Readouts, profiles, spectra

#: No more are taken out of one scan.
MOST_SPIKES = 256
#: Where foreignness cannot be told, a spike has so many times the energy of the samples around it.
TOWERS = 60.0
#: The least `_Fit.sharpness`. It rises where the object may have a peak of its own: in the echo's
#: column, on any hill, and where the echo itself would be taken away.
_SHARP, _SHARP_RIDGE, _SHARP_PEAK, _SHARP_ECHO = 100.0, 1e3, 2e3, 2e4
_WIDE = 24
#: Cutting a line off makes so many samples at its ends look foreign.
_END = 3
#: How far a burst may reach from its middle, in samples.
_BURSTS = (1.5, 3.0)
#: The search ends after so many suspects in a row that were no spike.
_PATIENCE = 6
_AT_ONCE = 32


@dataclass(frozen=True)
class Spike:
    """A spike in the line at (`z`, `y`), at the position `x`, with its norm over all coils."""

    z: int
    y: int
    x: float
    size: float


@dataclass(frozen=True)
class _Fit:
    """A spike or a burst as it fits a line.

    Attributes:
        shapes: the profiles `[shape, x]` that it is made of; `signal` is its own, `[coil, x]`.
        foreign: how much of the line's foreign energy it explains.
        sharpness: that, over what is left beside it in the same combination of coils.
        level: the foreign energy of a sample further off.
    """

    position: float
    shapes: Tensor
    signal: Tensor
    foreign: float
    sharpness: float
    level: float


def remove_spikes(readouts: Readouts) -> list[Spike]:
    """Find the spikes, and take them out of `readouts`."""
    found: list[Spike] = []
    count = -1
    # Strong spikes hide weak ones, so the search goes on until it finds no more.
    while count < (count := len(found)) < MOST_SPIKES:
        least, misses = HARMLESS * readouts.energy(), 0
        for group, examples, sample in _suspects(readouts, least):
            suspect = _Suspect(readouts, group, examples)
            if (fit := suspect.spike_near(sample, least)) is None:
                misses += 1
            else:
                found.append(suspect.remove(fit))
                misses = 0
            if misses == _PATIENCE or len(found) == MOST_SPIKES:
                break
    # What is left of a very strong spike is found again.
    return list({(s.z, s.y, round(s.x / 8)): s for s in reversed(found)}.values())[::-1]


def _over_noise(coils: int) -> float:
    """How far over its median the energy of noise in so many coils never gets."""
    return 10 + 35 / coils


def _suspects(readouts: Readouts, least: float) -> list[tuple[Tensor, Tensor, int]]:
    """The group, the examples and the sample of each likely spike, the likeliest first.

    This test is quick and lenient. It learns from the very lines that it judges.
    """
    found, noise = [], _over_noise(readouts.profiles.shape[1]) / 2
    energies = readouts.power.numpy()
    harmful = energies.max(axis=1) > least / 4
    for groups, examples in line_groups(readouts):
        parts = [part[harmful[part[:, 0].numpy()]] for part in groups.split(LINES_AT_ONCE)]
        if not (parts := [part for part in parts if len(part)]):
            continue
        measure = Foreignness(readouts, examples)
        for part in parts:
            energy, own = measure.energy(part), part[:, 0].numpy()
            foreign, nearby = energy.numpy(), _widened(energies[own])
            odd = (foreign > noise * _level(foreign)) & (foreign == _widened(foreign))
            odd &= (foreign > FOREIGN / 10 * nearby) & (nearby > least / 4)
            odd[:, :_END] = odd[:, -_END:] = False
            towers = torch.from_numpy(_towers(energies, own, nearby, least / 4))
            lines, samples = (torch.from_numpy(odd) | towers).nonzero().T
            best = energy[lines, samples].argsort(descending=True, stable=True)[:_AT_ONCE]
            if not len(best):
                continue
            lines, samples = lines[best], samples[best]
            scores = _rough_sharpness(measure, measure.of(part[lines]), samples)
            scores += _SHARP * towers[lines, samples]
            for line, sample, score in zip(lines, samples.tolist(), scores.tolist(), strict=True):
                if score > _SHARP / 4:
                    found.append((-score, part[line], examples, sample))
    return [suspect[1:] for suspect in sorted(found, key=lambda suspect: suspect[0])]


def _towers(energies: np.ndarray, own: np.ndarray, nearby: np.ndarray, least: float) -> np.ndarray:
    """Where the lines `own` stand far above the next lines and above their other samples.

    `energies` `[line, sample]` are those of all lines, and `nearby` those of `own`, widened.
    """
    across = _widened(np.maximum(energies[own - 1], energies[(own + 1) % len(energies)]))
    strong = (energies[own] == nearby) & (nearby > 10 * across) & (nearby > least)
    return strong & (nearby > TOWERS / 2 * _level(energies[own])) if strong.any() else strong


def _rough_sharpness(measure: Foreignness, foreign: Tensor, samples: Tensor) -> Tensor:
    """`_Fit.sharpness` of a spike near one sample in each of the lines `[line, coil, x]`."""
    count, _, length = foreign.shape
    waves = _waves(samples[:, None] + torch.arange(-2, 3) / 4, length) / math.sqrt(length)
    amplitudes = foreign @ waves.mH
    explained, best = power(amplitudes).sum(1).max(1)
    each = torch.arange(count)
    left = amplitudes[each, :, best].conj()[:, None] @ measure.without(foreign, waves[each, best])
    beside = power(spectra(left[:, 0])).gather(1, (samples[:, None] + torch.arange(-4, 5)) % length)
    return explained / (beside.mean(1) / explained + 1e-30)


def _waves(positions: Tensor, length: int) -> Tensor:
    """The profiles `[..., x]` of spikes at any real positions."""
    turns = positions.double()[..., None] * torch.fft.fftfreq(length, dtype=torch.float64)
    return torch.polar(torch.tensor(1.0), 2 * math.pi * turns.frac().float())


def _level(values: np.ndarray) -> np.ndarray:
    """The geometric mean around each sample, which one spike hardly raises."""
    logarithms = np.log(values + 1e-10 * values.max(axis=1, keepdims=True) + 1e-37)
    sums, places = np.zeros((len(values), values.shape[1] + 1)), np.arange(values.shape[1])
    np.cumsum(logarithms, axis=1, dtype=float, out=sums[:, 1:])
    first, last = np.maximum(places - _WIDE, 0), np.minimum(places + _WIDE + 1, len(places))
    return np.exp((sums[:, last] - sums[:, first]) / (last - first), dtype=np.float32)


def _widened(values: np.ndarray) -> np.ndarray:
    """The largest of each sample `[line, sample]` and its two neighbours."""
    around = np.concatenate([values[:, -1:], values, values[:, :1]], axis=1)
    return np.maximum(np.maximum(around[:, :-2], values), around[:, 2:])


def _around(values: Tensor, position: float, reach: float) -> Tensor:
    """The values `[..., sample]` within `reach` of a position, or of the nearest end."""
    middle = min(max(position, 0), values.shape[-1] - 1)
    return values[..., max(0, math.ceil(middle - reach)) : math.floor(middle + reach) + 1]


class _Suspect:
    """One line, judged by examples that it is no part of."""

    def __init__(self, readouts: Readouts, group: Tensor, examples: Tensor) -> None:
        self._readouts, self._line = readouts, int(group[0])
        self._measure = Foreignness(readouts, examples[(examples != self._line).all(1)])
        self._foreign = self._measure.of(group[None])[0]
        self._coils, self._length = self._foreign.shape
        self._flanked = len(group) > 1

    def spike_near(self, sample: int, least: float) -> _Fit | None:
        """The spike or burst at a sample, if there is one with at least the energy `least`."""
        position = self._refined(sample)
        fit = self._fitted(position, [position], 0)
        is_odd = fit.foreign > _over_noise(self._coils) * fit.level
        # Weights that change from strip to strip make faint copies of the line's own peak.
        peak, place = self._readouts.power[self._line].max(0)
        copy = abs(position - int(place)) / self._measure.strips
        if round(copy) in (1, 2) and abs(copy - round(copy)) * self._measure.strips < 1.5:
            least = max(least, float(peak) / 300)
        if not is_odd or power(fit.signal).sum() < least:
            return None
        best = fit if self._is_spike(fit) else None
        for reach in _BURSTS if self._is_alone(fit, _BURSTS[-1], 5) else ():
            if best and best.foreign / best.sharpness < max(20 * best.level, least):
                break
            middle = self._middle(position, reach + 1)
            whole = range(math.ceil(middle - reach), math.floor(middle + reach) + 1)
            # The two between samples carry the tails of a burst in an oversampled readout.
            places = [*whole, whole[0] + 0.5, whole[-1] - 0.5]
            burst = self._fitted(middle, [n for n in places if 0 <= n <= self._length - 1], reach)
            better = best is None or burst.sharpness > 10 * best.sharpness
            if better and self._is_alone(burst, reach, 20) and self._is_spike(burst):
                best = burst
        return best

    def remove(self, fit: _Fit) -> Spike:
        readouts, line = self._readouts, torch.tensor([self._line])
        before = readouts.measured(line)
        readouts.subtract(self._line, fit.signal, fit.shapes)
        size = torch.linalg.vector_norm((before - readouts.measured(line)).to(torch.complex128))
        z, y = readouts.places[self._line].tolist()
        return Spike(z, y, readouts.columns.start + fit.position, float(size))

    def _shapes(self, positions: list[float] | Tensor) -> Tensor:
        """The unit profiles `[spike, x]` of spikes, after the middle of x was cut out."""
        width, columns = self._readouts.kspace.shape[-1], self._readouts.columns
        shapes = _waves(torch.as_tensor(positions, dtype=torch.float64) + columns.start, width)
        if self._length < width:
            shapes = profiles(spectra(shapes)[:, columns])
        return shapes * power(shapes).sum(1, keepdim=True).rsqrt()

    def _refined(self, position: float) -> float:
        """The position nearby at which a spike explains most."""
        for step in (1 / 8, 1 / 64, 1 / 512):
            grid = position + step * torch.arange(-7, 8, dtype=torch.float64)
            grid = grid.clamp(-0.5, self._length - 0.5)
            position = float(grid[power(self._foreign @ self._shapes(grid).mH).sum(0).argmax()])
        # Without oversampling and with the usual twofold one, these are the only places.
        usual = round(2 * position) / 2
        return usual if abs(position - usual) < 0.02 else position

    def _middle(self, position: float, reach: float) -> float:
        """Where the foreign samples near a position have their middle."""
        weights = _around(power(spectra(self._foreign)).sum(0), position, 2 * reach)
        places = _around(torch.arange(self._length), position, 2 * reach)
        strong = places[weights >= 0.05 * weights.max()]
        return float(strong[0] + strong[-1]) / 2

    def _fitted(self, position: float, places: list[float], reach: float) -> _Fit:
        shapes = self._shapes(places)
        signal, left = self._measure.fit(self._foreign, shapes)
        explained, left = spectra(self._foreign - left), spectra(left)
        direction = explained[:, power(explained).sum(0).argmax()]
        foreign = float(power(explained).sum())
        beside = _around(power(direction.conj() @ left), position, reach + 4.5).sum() / 8
        sharpness = foreign * float(power(direction).sum()) / (float(beside) + 1e-37)
        level = float(_around(power(left).sum(0), position, _WIDE).median())
        return _Fit(position, shapes, signal, foreign, sharpness, level)

    def _is_alone(self, fit: _Fit, reach: float, times: float) -> bool:
        """Whether it has so many times the energy of the samples in the lines next to it."""
        readouts = self._readouts
        beside = readouts.power[readouts.nearest(readouts.places[self._line], 3)[1:]]
        return bool(
            power(fit.signal).sum() > times * _around(beside, fit.position, reach + 1).max()
        )

    def _is_spike(self, fit: _Fit) -> bool:
        """Whether this is no peak of the object's own: the echo, or one of a grid or of tagging."""
        readouts, position = self._readouts, fit.position
        energy = float(power(fit.signal).sum())
        measured = float(_around(readouts.power[self._line], position, 1.5).max())
        left = readouts.power.clone()
        left[self._line] = power(spectra(readouts.profiles[self._line] - fit.signal)).sum(0)
        if _around(left[self._line], position, 0.5).max() > 4 * measured:
            return False  # This would plant a spike, to match one in the next line.
        height = energy / (float(_around(left[self._line], position, 3.5).mean()) + 1e-37)

        near = readouts.nearest(readouts.places[self._line], 7)
        summit_line, summit = divmod(int(left.argmax()), self._length)
        on_the_ridge = abs(position - summit) < len(fit.shapes) / 2 + 2
        place = (*readouts.places[self._line].tolist(), readouts.columns.start + position)
        offset = max(
            abs(n - size // 2) for n, size in zip(place, readouts.kspace.shape[1:], strict=True)
        )
        at_the_echo = offset < len(fit.shapes) / 2 + 3 or (on_the_ridge and summit_line in near[:5])
        if at_the_echo and energy > readouts.energy() / 4:
            sharp = _SHARP_ECHO if self._flanked else math.inf
        elif self._is_like_a_peak(fit, left[near], height):
            sharp = _SHARP_PEAK
        elif height > TOWERS and self._is_alone(fit, 0, TOWERS):
            return fit.sharpness > TOWERS
        else:
            sharp = (
                _SHARP_RIDGE if on_the_ridge else _SHARP * max(len(fit.shapes), 1 + (height < 2))
            )
        if sharp >= _SHARP_PEAK and (self._coils == 1 or len(fit.shapes) > 1):
            return False
        inside = _END <= position <= self._length - 1 - _END
        return inside and fit.foreign > FOREIGN * measured and fit.sharpness > sharp

    def _is_like_a_peak(self, fit: _Fit, near: Tensor, height: float) -> bool:
        """The object's peaks have slopes, or else a twin on the other side of the centre.

        Args:
            near: the energy `[line, sample]` of this line without `fit`, and of the nearest ones.
            height: the energy of `fit` over that of the samples beside it.
        """
        readouts, energy = self._readouts, float(power(fit.signal).sum())
        slope = float(_around(near[:5], fit.position, 1.6).max())
        if (
            height > 0.7
            and slope > energy / 100
            and slope >= _around(near, fit.position, 6.5).max()
        ):
            return True
        centre = torch.tensor(readouts.kspace.shape[1:]) // 2
        beyond = readouts.power[readouts.nearest(2 * centre[:2] - readouts.places[self._line], 2)]
        opposite = 2 * int(centre[2] - readouts.columns.start) - fit.position
        return height > 2 and bool(_around(beyond, opposite, 1.6).max() > energy / 3)
