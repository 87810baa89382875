"""An image's readouts in one array and one unit, rid of gradient delays. It needs no torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.header import Encoding
from gadgets.mrd.messages import Meta
from gadgets.mrd.trajectories import Canvas, check_extent, unit_scale
from gadgets.mri.curved.delays import estimate_delays, estimate_eddy_phase
from gadgets.mri.curved.extent import covering_grid
from gadgets.mri.curved.spokes import Spokes, find_spokes
from gadgets.stages.buffering.curved.properties import Reading
from gadgets.stages.buffering.curved.spoke_order import SpokeOrder
from gadgets.stages.buffering.curved.stacking import partitions, stacked
from gadgets.stages.buffering.lines import Line

MAX_POINTS = 1 << 23
MAX_BYTES = 4 << 30
# Cycles a pixel. Samples further out than the matrix reaches would fold back into it.
_EDGE = 0.505
# Cycles a field of view: how far from the centre of k-space the echo may peak.
_ECHO = 12


@dataclass(frozen=True)
class Survey:
    """The parts of a buffer; `KSpaceBuffer` and `Trajectory` document them."""

    data: np.ndarray
    mask: np.ndarray
    points: np.ndarray
    grid: tuple[int, int]
    line: np.void
    meta: Meta


class Surveyor:
    """Arranges the images of one encoding space, and keeps them in one unit and orientation."""

    def __init__(self, encoding: Encoding, canvas: Canvas, depth: int, reading: Reading) -> None:
        self._encoding, self._canvas, self._depth, self._reading = encoding, canvas, depth, reading
        self._order = SpokeOrder(encoding, canvas, reading.spoke_order)
        self._unit: tuple[np.ndarray, str | None] | None = None

    def survey(
        self, lines: Sequence[Line], arrivals: Mapping[int, int], whitening: np.ndarray | None
    ) -> Survey:
        """`arrivals` is as in `ReadoutCoverage`, and `whitening` is `[new, coil]`."""
        canvas, middle = self._canvas, self._depth // 2
        places = partitions(lines, self._encoding, self._depth)
        self._check(lines, max(map(places.count, set(places))))
        central = [line for line, place in zip(lines, places, strict=True) if place == middle]
        meta: Meta = {"CSMRI_Calibration": ["own"]}
        paths, doubts = self._paths(lines, central, arrivals, meta)
        numbers, left_out = stacked(paths, places)
        paths = [paths[number] for number in numbers[middle]]
        data, mask = _gather(lines, numbers, self._depth, whitening)
        points = np.zeros((*mask.shape[1:], 2))
        for target, path in zip(points, paths, strict=True):
            target[: len(path)] = path

        readouts = [data[:, middle, number, : len(path)] for number, path in enumerate(paths)]
        # Only spokes show how far the anatomy reaches; for the rest, the header says.
        grid = tuple(map(int, np.clip(canvas.encoded, canvas.shape, np.multiply(canvas.shape, 2))))
        if spokes := find_spokes(readouts, paths, max(canvas.shape)):
            grid = covering_grid(spokes, canvas.shape)
            doubts += _missing_wedge(spokes)
            if self._reading.gradient_delays:
                self._correct(spokes, data, points, meta)
        mask &= (np.abs(points) <= _EDGE).all(-1)
        data *= mask
        radii = np.linalg.norm(points * canvas.shape[::-1], axis=-1)
        doubts += left_out + _stray_echo(data[:, middle][:, mask[middle]], radii[mask[middle]])
        if doubts:
            meta["CSMRI_Warning"] = doubts
        line = central[len(central) // 2].header.copy()
        return Survey(data, mask, points, (grid[0], grid[1]), line, meta)

    def _check(self, lines: Sequence[Line], readouts: int) -> None:
        points = readouts * max(line.samples.shape[1] for line in lines)
        pixels = self._canvas.shape[0] * self._canvas.shape[1]
        size = 8 * len(lines[0].samples) * self._depth * max(points, pixels)
        if points > MAX_POINTS or size > MAX_BYTES:
            raise InputError(
                f"an image has {points:,} points a partition and needs {size / 2**30:.1f} GiB, "
                f"past the limit of {MAX_POINTS:,} points or {MAX_BYTES >> 30} GiB; split it into "
                "repetitions, or compress the coils beforehand"
            )
        if not all(np.isfinite(line.samples).all() for line in lines):
            raise InputError("the scan holds NaN or infinite samples; export it again")

    def _paths(
        self,
        lines: Sequence[Line],
        central: Sequence[Line],
        arrivals: Mapping[int, int],
        meta: Meta,
    ) -> tuple[list[np.ndarray], list[str]]:
        """Each line's `[sample, 2]` in cycles a pixel, and any doubts."""
        carried = [line.trajectory for line in lines if line.trajectory is not None]
        if not carried:
            paths, order, doubts = self._order.paths(lines, central, arrivals)
            meta["CSMRI_SpokeOrder"] = [order]
            return paths, doubts
        if len(carried) < len(lines):
            raise InputError(
                f"only {len(carried)} of an image's {len(lines)} lines carry a trajectory; write "
                "it into all of them, or give it with csmri recon --trajectory FILE"
            )
        points = np.concatenate([line.trajectory for line in central]).astype(float)
        if self._unit is None:
            self._unit = unit_scale(points, self._canvas, self._reading.trajectory_unit)
        scale, doubt = self._unit
        check_extent(points / scale)
        return [path / scale for path in carried], [doubt] if doubt else []

    def _correct(self, spokes: Spokes, data: np.ndarray, points: np.ndarray, meta: Meta) -> None:
        """Move `points` to where the spokes truly ran, and take the eddy phase out of `data`."""
        delays = estimate_delays(spokes)
        shifts = spokes.directions @ delays
        points += shifts[:, None]
        phases = spokes.directions @ estimate_eddy_phase(spokes.moved(shifts))
        data *= np.exp(-1j * phases).astype(np.complex64)[:, None]
        in_samples = delays / np.linalg.norm(spokes.steps, axis=1).mean()
        meta["CSMRI_GradientDelays"] = [f"{in_samples[at]:.3f}" for at in ((0, 0), (1, 1), (0, 1))]


def _gather(
    lines: Sequence[Line],
    numbers: Mapping[int, list[int]],
    depth: int,
    whitening: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Whitened samples `[coil, z, readout, sample]`, and which were measured `[z, ...]`."""
    shape = (depth, len(numbers[depth // 2]), max(line.samples.shape[1] for line in lines))
    coils = len(lines[0].samples if whitening is None else whitening)
    data = np.zeros((coils, *shape), np.complex64)
    for place, chosen in numbers.items():
        for readout, number in enumerate(chosen):
            samples = lines[number].samples
            if whitening is not None:
                samples = whitening @ samples
            data[:, place, readout, : samples.shape[1]] = samples
    # A sample that is zero in every coil and partition is unmeasured, as on a grid.
    mask = np.zeros(shape, bool)
    mask[list(numbers)] = data.any(axis=(0, 1))
    return data, mask


def _missing_wedge(spokes: Spokes) -> list[str]:
    angles = np.sort(np.degrees(np.arctan2(spokes.steps[:, 1], spokes.steps[:, 0])) % 180)
    gap = np.diff(angles, append=angles[0] + 180).max()
    if gap < max(30, min(90, 6 * 180 / len(angles))):
        return []
    return [f"no spoke lies in a wedge of {gap:.0f}°, which blurs the image; was the scan cut off?"]


def _stray_echo(samples: np.ndarray, radii: np.ndarray) -> list[str]:
    """`samples` `[coil, point]` lie at `radii`, in cycles a field of view."""
    if not len(radii) or radii.min() > _ECHO:
        raise InputError("no sample lies near the centre of k-space; centre the trajectory on 0")
    strength = np.abs(samples).sum(0)
    if np.quantile(strength, 0.999) <= 2 * strength[radii <= _ECHO].max():
        return []
    return [
        "the strongest samples lie far from the centre of k-space; check that the trajectory is "
        "this scan's, in the order of its samples"
    ]
