"""How well each line agrees with the next measured one.

Coils that differ along y see, between them, a little way beyond the line that was measured. So
some mixture of one line's coils and another mixture of the next line's give the same signal,
whatever the object is. Canonical correlation finds these mixtures, strip by strip along x, from
all pairs of lines with the same step. A pair in which they differ is a broken link.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gadgets.mri.consistency.readouts import Readouts
from gadgets.mri.consistency.strips import covariances, pair_products

#: A line is left alone if it is wrong by less than this share of the scan's energy: 2 % of it.
HARMLESS_LINE = 4e-4
#: No array of coils sees further than this many lines.
_LONGEST_STEP = 6
_STRIPS = 8
_MOST_EXAMPLES = 32
_FEWEST_PAIRS = 7
_FEWEST_COILS, _FEW_COILS = 3, 4
_FLOOR = 1e-4
#: A line belongs to the echo if it has this share of the scan's energy.
_ECHO = 0.03
#: A steeper slope is no excuse: the weaker line is empty.
_STEEPEST = 16.0
#: The least mismatch that counts: that of a phase of 16°, or of a gain of 1.33.
_LEAST = 0.04
#: How many times the usual mismatch makes a link suspect, and makes it clearly broken.
_STANDS_OUT, _CLEAR = 3.0, 4.5
_TURNED = 50.0
#: A scan is unsteady if half of its strongest adjacent pairs are turned by this much.
_STRONGEST, _UNSTEADY = 16, 0.08


@dataclass(frozen=True)
class _Links:
    """Pairs of lines with the same step between them. All tensors are `[pair]`.

    Attributes:
        from_first, from_second: the energy of their common signal as each line gives it.
        product: the inner product of the two, whose angle is the second's lead in phase.
    """

    from_first: Tensor
    from_second: Tensor
    product: Tensor

    @cached_property
    def energy(self) -> Tensor:
        return self.from_first + self.from_second + 1e-30

    @cached_property
    def mismatch(self) -> Tensor:
        """0 where the lines agree, 1 where they are unrelated, and 2 for opposite signs."""
        return (1 - 2 * self.product.real / self.energy).clamp_min(1e-6)

    @cached_property
    def incoherence(self) -> Tensor:
        """The mismatch that no gain or phase can explain."""
        norms = (self.from_first.sqrt() * self.from_second.sqrt()).clamp_min(1e-30)
        return (1 - self.product.abs() / norms).clamp_min(1e-6)

    @cached_property
    def turned(self) -> Tensor:
        """The rest of the mismatch. It shows a wrong gain or phase even in much noise."""
        return (self.mismatch - self.incoherence).clamp_min(1e-7)


@dataclass(frozen=True)
class Break:
    """A broken link between the lines with the numbers `first` and `second`.

    Attributes:
        gain: the factor by which the second is off against the first, if that explains it all.
        sure: otherwise it is only strained, which may confirm a sure one at the same line.
    """

    first: int
    second: int
    mismatch: float
    gain: complex | None
    sure: bool


def broken_links(readouts: Readouts) -> tuple[list[Break], Tensor, list[int]]:
    """Judge the links between successive lines.

    Returns:
        The broken links, and how many links each line has. Lastly, the strongest lines if most of
        them disagree with each other: nothing is usual then, so no link is judged.
    """
    found, counts = [], torch.zeros(len(readouts), dtype=torch.long)
    for pairs, successive in _steps(readouts) if len(readouts.kspace) >= _FEWEST_COILS else ():
        mismatch, turned = _cross_checked(readouts, pairs)
        if _are_adjacent(readouts, pairs):
            strongest = readouts.line_energy[pairs].amin(1).argsort(stable=True)[-_STRONGEST:]
            if turned[strongest].median() > _UNSTEADY and _is_unsteady(readouts, pairs[strongest]):
                return [], counts, pairs[strongest].unique().tolist()
        counts += pairs[successive].flatten().bincount(minlength=len(readouts))
        if not (strained := successive & (mismatch > _LEAST)).any():
            continue
        trusted = mismatch < _STANDS_OUT * usual(mismatch)
        doubted = ~trusted | (turned > _TURNED / 3 * usual(turned, 6))
        if (doubted & strained).any():
            found += _breaks(readouts, pairs, successive, trusted)
    return found, counts, []


def usual(values: Tensor, rank: int = 4) -> Tensor:
    """Of the nine values around each, the one with this rank; those above it may be damage."""
    width = min(9, len(values))
    starts = np.minimum(np.maximum(np.arange(len(values)) - width // 2, 0), len(values) - width)
    return torch.from_numpy(
        np.sort(values.numpy()[starts[:, None] + np.arange(width)])[:, rank - 1]
    )


def _steps(readouts: Readouts) -> Iterator[tuple[Tensor, Tensor]]:
    """For each step along y and z: all pairs of lines with that step as `[pair, 2]`, and which of
    them have no line in between."""
    for z, y in ((0, 1), (1, 0))[: 1 + (readouts.kspace.shape[1] > 1)]:
        open_ended = np.ones(len(readouts), bool)
        for step in range(1, _LONGEST_STEP + 1):
            second = readouts.beside((z * step, y * step)).numpy()
            first = np.flatnonzero(second >= 0)
            if len(first) >= _FEWEST_PAIRS and open_ended[first].any():
                pairs = np.stack([first, second[first]], axis=1)
                yield torch.from_numpy(pairs), torch.from_numpy(open_ended[first])
            open_ended[first] = False
            if open_ended.sum() <= 1:
                break


def _are_adjacent(readouts: Readouts, pairs: Tensor) -> bool:
    one, other = readouts.places.numpy()[pairs.numpy()[0]]
    return bool(np.abs(one - other).sum() == 1)


def _is_unsteady(readouts: Readouts, pairs: Tensor) -> bool:
    """Whether adjacent lines agree far better once each pair may have a phase of its own.

    Noise and periodic objects can mislead half of the pairs, but do not get past this.
    """
    trust = torch.ones(len(pairs))
    links = _measure(readouts, pairs, trust)
    mismatch = links.mismatch.median()
    for _ in range(6):
        links = _measure(readouts, pairs, trust, phases=links.product.angle())
    return bool(mismatch > (3 * links.incoherence.median()).clamp_min(_UNSTEADY))


def _cross_checked(readouts: Readouts, pairs: Tensor) -> tuple[Tensor, Tensor]:
    """Each pair's `mismatch` and `turned`, by the mixtures of the other half of the pairs.

    Mixtures steer clear of damage that they learn from, and would hide it.
    """
    odd, width = _alternating(pairs), _strip_width(readouts)
    halves = (odd, ~odd)
    learnt = torch.cat([_covariance(readouts, pairs, (~half).float()) for half in halves])
    sums = [
        pair_products(mixtures, readouts, pairs[half], width)
        for mixtures, half in zip(_mixtures(learnt).chunk(2, dim=1), halves, strict=True)
    ]
    back = (~odd).argsort(stable=True).argsort()
    links = _Links(*(torch.cat(both)[back] for both in zip(*sums, strict=True)))
    return links.mismatch, links.turned


def _breaks(readouts: Readouts, pairs: Tensor, judged: Tensor, trusted: Tensor) -> list[Break]:
    (first, second), line_energy = pairs.T, readouts.line_energy
    energy = line_energy[pairs]
    links = _measure(readouts, pairs, trusted.float())
    mismatch, turned = links.mismatch, links.turned
    level, difference = usual(mismatch), mismatch * links.energy
    # Noise raises the mismatch of a weak pair, and strength the difference of a strong one.
    excess = torch.minimum(mismatch / level, difference / (usual(difference) + 1e-30))
    turn = (turned > _LEAST / 2) * turned / usual(turned, 6).maximum(level / 100)
    odds = judged * torch.maximum(excess / _STANDS_OUT, turn / _TURNED)
    # At a seam, the lines behind it are wrong too.
    behind = line_energy.cumsum(0)[first]
    behind = behind.minimum(line_energy.sum() - behind).minimum(2 * energy.sum(1))
    harmful = mismatch * behind.maximum(energy.mean(1)) > HARMLESS_LINE * readouts.energy()
    broken = suspect = (odds > 1) & (mismatch > _least_mismatch(readouts, pairs, links)) & harmful
    if suspect.any():
        # The object's strongest lines can show what no other does. Mixtures that favour the
        # suspects then serve them too, whereas none can mend a wrong gain or a wrong line.
        favoured = _measure(readouts, pairs, 1 + 3 * suspect.float()).mismatch
        clear = (excess > _CLEAR) & (favoured > _CLEAR * level) & (favoured > 1.5 * _LEAST)
        ordinary = energy.amax(1) < _STANDS_OUT * usual(line_energy)[pairs].amin(1)
        plain = suspect & ordinary & (excess > 2 * _CLEAR)
        plain &= torch.isin(first, second[plain]) | torch.isin(second, first[plain])
        stubborn = (favoured > 0.7 * mismatch) & ((mismatch > 0.4) | (turn > _TURNED / 2))
        broken = suspect & (clear | plain | stubborn)

    only_gain = links.incoherence < torch.maximum((2.5 * level).clamp_max(0.6), mismatch / 3)
    gains = (links.from_second / (links.from_first + 1e-30)).sqrt() * links.product.sgn()
    return [
        Break(
            int(first[n]),
            int(second[n]),
            mismatch=float(mismatch[n]),
            gain=complex(gains[n]) if only_gain[n] else None,
            sure=bool(broken[n]),
        )
        for n in ((odds > 0.6) | (judged & (turn > _TURNED / 5))).nonzero()[:, 0]
    ]


def _least_mismatch(readouts: Readouts, pairs: Tensor, links: _Links) -> Tensor:
    """The mismatch that each pair may have by nature.

    Mixtures are never exact, and what they leave of a very strong line can outweigh its neighbour.
    Over a step of several lines they are so rough that the echo's lines may seem to have any gain.
    With few coils, even adjacent ones may seem half unrelated.
    """
    weaker, stronger = readouts.line_energy[pairs].aminmax(dim=1)
    slope = ((1 + stronger / (weaker + 1e-30)) / 2).clamp_max(_STEEPEST)
    natural = _STANDS_OUT * usual(links.mismatch) * slope.sqrt()
    few_coils = len(readouts.kspace) <= _FEW_COILS
    echo = stronger > _ECHO * readouts.energy()
    if not _are_adjacent(readouts, pairs):
        echo = torch.isin(pairs, pairs[echo]).any(1)
        only_phase = (links.incoherence < _LEAST / 2) & (links.product.angle().abs() > 0.5)
        natural = natural.where(only_phase & (not few_coils), torch.inf)
    elif few_coils:
        natural = natural.where(8 * links.incoherence < links.turned, natural.clamp_min(0.6))
    return natural.where(echo, 0).clamp_min(_LEAST)


def _alternating(pairs: Tensor) -> Tensor:
    """True for every other pair in each chain of pairs, so that no half has a line twice."""
    before: dict[int, bool] = {}
    for number, (first, second) in enumerate(pairs.tolist()):
        before[second] = not before.get(first, number % 2 == 0)
    return torch.from_numpy(np.array(list(before.values())))


def _measure(
    readouts: Readouts, pairs: Tensor, trust: Tensor, phases: Tensor | None = None
) -> _Links:
    """Measure pairs of lines, with mixtures learnt as `_covariance` says."""
    mixtures = _mixtures(_covariance(readouts, pairs, trust, phases))
    return _Links(*pair_products(mixtures, readouts, pairs, _strip_width(readouts)))


def _strip_width(readouts: Readouts) -> int:
    length = readouts.profiles.shape[-1]
    return -(-length // min(_STRIPS, length // 8))


def _covariance(
    readouts: Readouts, pairs: Tensor, trust: Tensor, phases: Tensor | None = None
) -> Tensor:
    """That of the strongest pairs, each by its `trust`; those trusted beyond 1 come first.

    Each second line is turned back by its pair's angle in `phases`.
    """
    weaker, weight = readouts.line_energy.numpy()[pairs.numpy()].min(axis=1), trust.numpy()
    order = np.argsort(np.where(weight <= 1, -weaker, -np.inf), kind="stable")
    chosen = order[weight[order] > 0][:_MOST_EXAMPLES]
    turns = 1.0 if phases is None else np.exp(np.outer(phases.numpy()[chosen], [0, -1j]))
    examples = torch.from_numpy(pairs.numpy()[chosen])
    return covariances(readouts, examples, _strip_width(readouts), weight[chosen], turns)


def _mixtures(covariance: Tensor) -> Tensor:
    """The matrices `[2, strip, mixture, coil]` for a first line and a second one."""
    coils = covariance.shape[-1] // 2
    covariance = covariance + _FLOOR * torch.eye(2 * coils, dtype=torch.complex128)
    own = torch.stack([covariance[:, :coils, :coils], covariance[:, coils:, coils:]])
    identity = torch.eye(coils, dtype=torch.complex128)
    first, second = torch.linalg.solve_triangular(torch.linalg.cholesky(own), identity, upper=False)
    # The singular vectors of `cross`, by way of its square, which is quicker.
    cross = first @ covariance[:, :coils, coils:] @ second.mH
    squares, left = torch.linalg.eigh(cross @ cross.mH)
    agreement = squares.clamp_min(0).sqrt()[..., None]
    # A mixture counts by how far its signal stands above what the two lines differ by.
    weighted = agreement**3 / (1.01 - agreement.square()).sqrt() * left.mH
    return torch.stack([agreement * weighted @ first, weighted @ cross @ second]).to(
        torch.complex64
    )
