"""Where a line lies in k-space, by what its encoding space says."""

import copy
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd import flags
from gadgets.mrd.header import Encoding, Header, Limit
from gadgets.mrd.messages import Acquisition
from gadgets.stages.buffering.lines import Line, Position, Tag

CALIBRATION_LINES = 8
_STEPS = ("kspace_encode_step_2", "kspace_encode_step_1")


class Grid:
    """One Cartesian encoding space.

    Attributes:
        shape: the encoded matrix as (z, y); `width` is its x.
        narrow_width: the width without readout oversampling.
        steps: along (z, y), the steps that the scan is said to visit.
        negated: the axes, of (z, y, x), along which odd steps have their sign flipped back.
    """

    def __init__(self, header: Header, space: int, negated: Collection[int] = ()) -> None:
        self.negated = negated
        self.encoding = encoding = header.encodings[space]
        epi = "EPI" in (name.upper() for name in header.sequence.get("sequence_type", ()))
        if epi or encoding.trajectory == "epi":
            raise InputError(
                "the scan's trajectory is EPI (epi), which is not supported; give a Cartesian, "
                "radial or spiral scan"
            )
        depth, height, self.width = encoding.encoded.matrix
        partitions = encoding.limits.get(_STEPS[0])
        slices = encoding.limits.get("slice", Limit(0, 0))
        # Some converters give the number of 2D slices as z, and Pulseq's 2D scans have a z of 2.
        if (
            partitions
            and partitions.minimum == partitions.maximum
            and (slices.maximum or depth == 2)
        ):
            depth = 1
        self.shape = (depth, height)
        self.narrow_width = self.width_for(encoding.recon.field_of_view[2])
        self.separate = encoding.calibration_mode in ("separate", "external")
        self._limits = [self._step_limit(encoding, axis) for axis in (0, 1)]
        self.steps = [
            range(limit.minimum, limit.maximum + 1) if limit else range(size)
            for limit, size in zip(self._limits, self.shape, strict=True)
        ]
        self.siemens = header.is_siemens

    def _step_limit(self, encoding: Encoding, axis: int) -> Limit | None:
        """A limit that was left at its zeros says nothing."""
        limit = encoding.limits.get(_STEPS[axis])
        return limit if limit and limit.maximum > limit.minimum and self.shape[axis] > 1 else None

    @property
    def limited(self) -> bool:
        """Whether the header gives `steps`; otherwise they are the whole matrix."""
        return self._limits[1] is not None

    @property
    def axes(self) -> tuple[int, ...]:
        """Those of (z, y) that are encoded."""
        return (0, 1) if self.shape[0] > 1 else (1,)

    def fitted(self, lines: Sequence[Line]) -> "Grid":
        """This grid, or a 2D one if the lines have one partition and the header allows for that."""
        depth, recon_depth = self.shape[0], self.encoding.recon.matrix[0]
        unclear = not self._limits[0] and (
            recon_depth == 1 or depth == self.limit("slice").maximum + 1
        )
        if (
            depth == 1
            or not (depth == 2 or unclear)
            or len({line.position[0] for line in lines}) > 1
        ):
            return self
        flat = copy.copy(self)
        flat.shape, flat.steps = (1, self.shape[1]), [range(1), self.steps[1]]
        return flat

    def limit(self, counter: str) -> Limit:
        """The range of a counter; without a limit it stays 0."""
        return self.encoding.limits.get(counter, Limit(0, 0))

    def width_for(self, field_of_view: float) -> int:
        """How many pixels along the readout cover `field_of_view` mm, at most all."""
        share = min(1.0, field_of_view / self.encoding.encoded.field_of_view[2])
        return max(1, round(self.width * share))

    def is_narrow(self, line: Line) -> bool:
        """Whether the oversampling is gone already, as behind Gadgetron, which keeps the header."""
        length, centre = int(line.header["number_of_samples"]), int(line.header["center_sample"])
        return length == self.narrow_width < self.width and centre in (
            0,
            length // 2,
            (length - 1) // 2,
        )

    def read(self, message: Acquisition, tag: Tag) -> Line:
        """The line of an acquisition."""
        if message.trajectory is not None and message.trajectory.size:
            _check_straight(message.trajectory)
        samples = message.data
        length = samples.shape[1]
        before, after, centre = tag.window
        if before + after >= length or centre >= length:
            raise InputError(
                f"a line of {length} samples discards {before} + {after} and has its centre at "
                f"{centre}; correct these fields of the acquisition headers"
            )
        whole = length in (self.width, self.narrow_width)
        if tag.flags & flags.REVERSE:
            samples, before, after = samples[:, ::-1], after, before
            # A whole line that names the middle in either direction is a plain mirror image.
            if centre and not (whole and centre == length // 2):
                centre = length - 1 - centre
        if before or after:
            samples = samples[:, before : length - after]
        if not tag.window[2]:
            centre = length // 2 if whole else before + samples.shape[1] // 2
        first = before - centre
        if self.negated:
            samples = samples * self._signs(tag.position, first, samples.shape[1])
        return Line(
            tag.position,
            samples,
            first,
            tag.flags,
            message.header,
            tag.average,
            tag.segment,
            mark=tag.mark,
        )

    def _signs(self, position: Position, first: int, length: int) -> np.ndarray:
        steps = (*position, np.arange(first, first + length))
        return np.asarray(1 - sum(steps[axis] for axis in self.negated) % 2 * 2, np.float32)

    def centre(self, lines: Sequence[Line]) -> Position:
        """The position of the centre of k-space."""
        return self._centre(lines, 0), self._centre(lines, 1)

    def _centre(self, lines: Sequence[Line], axis: int) -> int:
        limit, size = self._limits[axis], self.shape[axis]
        if size == 1:
            return lines[0].position[axis]
        # A centre of 0 is what the ISMRMRD libraries make of a missing one.
        offset = limit.minimum if limit and limit.maximum >= size else 0
        centre = (limit.center if limit else 0) or offset + size // 2
        # The Siemens converter's header can be wrong; it repeats the centre in two user counters.
        rival = int(lines[0].header["idx"]["user"][6 - axis]) if self.siemens else 0
        if rival in (0, centre):
            return centre
        peak = max(lines, key=Line.energy).position[axis]
        return min(centre, rival, key=lambda candidate: abs(candidate - peak))

    def check_outside(self, position: Position) -> None:
        """A line that misses the matrix is an error unless the limits announced it."""
        for axis, step in enumerate(position):
            if self.shape[axis] > 1 and step not in self.steps[axis]:
                raise InputError(
                    f"a line with {_STEPS[axis]} = {step} lies outside the encoded matrix of "
                    f"{self.shape[axis]} and its limits; correct the header's encoding"
                )


def is_calibrated(lines: Sequence[Line], grid: Grid, centre: Position | None = None) -> bool:
    """Whether `lines` hold a block around the centre that is large enough to calibrate from."""
    if not lines:
        return False
    volume = grid.shape[0] > 1
    block = central_block((line.position for line in lines), centre or grid.centre(lines), volume)
    return block >= min(CALIBRATION_LINES, *grid.shape[not volume :])


def central_block(positions: Iterable[Position], centre: Position, volume: bool) -> int:
    """The side of the largest fully measured run (square, in a `volume`) that holds `centre`."""
    measured = set(positions)
    z, y = centre
    if not volume:
        low, high = y, y
        while (z, low) in measured:
            low -= 1
        while (z, high) in measured:
            high += 1
        return max(0, high - low - 1)
    side = 0
    while side < 32:
        offsets = range(-((side + 1) // 2), side // 2 + 1)
        if not all((z + down, y + across) in measured for down in offsets for across in offsets):
            break
        side += 1
    return side


def _check_straight(trajectory: np.ndarray) -> None:
    """A Cartesian line may carry its trajectory, but that must run evenly along x."""
    steps = np.diff(trajectory[:, :2], axis=0)
    along = steps[0, 0] if len(steps) else 0
    steps[:, 0] -= along
    if np.abs(steps).max(initial=0) > 0.02 * abs(along):
        raise InputError(
            "the header says cartesian, but the lines carry a non-Cartesian trajectory; set the "
            "header's trajectory to radial, spiral or other"
        )
