"""A scanner that samples spokes or spiral interleaves, and the ways to write their trajectory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch

from gadgets.mrd import flags
from gadgets.mrd.header import Encoding, Limit
from gadgets.mrd.messages import Acquisition
from gadgets.mri.curved.transform import Nufft
from gadgets.mri.fourier import resize_centred, to_kspace
from gadgets.tools.simulate.scan import Scan
from gadgets.tools.simulate.scanner import Counters, Scanner

_GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2
_FEWEST_SPOKES = 8
#: A spiral has an interleave for so many pixels of the image's side, before acceleration.
_PIXELS_AN_INTERLEAVE = 4


def spokes(angles: np.ndarray, samples: int) -> np.ndarray:
    """`[spoke, sample, 2]` in cycles a pixel, with the centre at sample `samples // 2`."""
    along = (np.arange(samples) - samples // 2) / samples
    return along[:, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)[:, None]


def interleaves(count: int, side: int, acceleration: float) -> np.ndarray:
    """`[interleave, sample, 2]` in cycles a pixel: a spiral that thins out from a full centre."""
    radii = np.linspace(0, side / 2, 32 * side)  # in cycles a field of view
    gaps = 1 + (acceleration - 1) * np.minimum(1, radii / (side / 8))
    curve = radii * np.exp(2j * math.pi * np.cumsum(radii[1] / (count * gaps)))
    lengths = np.concatenate([[0], np.abs(np.diff(curve)).cumsum()])
    arm = np.interp(np.arange(0, lengths[-1], 0.5), lengths, curve) / side
    arms = arm * np.exp(2j * math.pi * np.arange(count) / count)[:, None]
    return np.stack([arms.real, arms.imag], axis=-1)


class CurvedScanner(Scanner):
    """Follows the protocol's `trajectory`: radial, goldenangle or spiral; in 3D, as a stack.

    Lines carry it as ±0.5 of the matrix. Acceleration counts from the Nyquist rate at the edge of
    k-space. The header and the units are those of the Cartesian scan.
    """

    #: The gradient delays of spokes, (x, y) in samples. The lines' trajectory does not show them.
    delays = (0.0, 0.0)

    def encoding(self) -> Encoding:
        encoding = super().encoding()
        limits = encoding.limits | {"kspace_encode_step_1": Limit(0, len(self._paths(0)) - 1, 0)}
        return replace(encoding, limits=limits, acceleration=(1, 1), calibration_mode="")

    def room(self) -> int:
        return super().room() * (2 + self._paths(0)[..., 0].size // math.prod(self.encoded[1:]))

    def lines(self, counters: Counters) -> Iterator[Acquisition]:
        protocol = self.protocol
        random = np.random.default_rng([protocol.seed, 1 + self.space, *counters.values()])
        paths = self._frame_paths(counters)
        values = self._sample(counters, paths)
        readouts, length = paths.shape[:2]
        places = list(np.ndindex(protocol.averages, readouts, self.encoded[0]))
        for average, readout, z in places:
            header = self._line(counters)
            header["number_of_samples"], header["trajectory_dimensions"] = length, 2
            header["center_sample"] = 0 if protocol.trajectory == "spiral" else length // 2
            idx = header["idx"]
            idx["average"], idx["kspace_encode_step_1"] = average, readout
            idx["kspace_encode_step_2"] = z
            header["flags"] = flags.FIRST_IN_SLICE * ((readout, z) == places[0][1:])
            header["flags"] |= flags.LAST_IN_SLICE * ((readout, z) == places[-1][1:])
            noisy = values[:, z, readout] + self._noise(random, length)
            yield Acquisition(header, noisy, paths[readout].astype(np.float32))

    def _coil_images(self, picture: np.ndarray) -> Iterator[torch.Tensor]:
        """What lies beyond the field of view does not fold into it."""
        for sensitivity in self._sensitivities:
            yield resize_centred(sensitivity * torch.from_numpy(picture), self.matrix)

    def _frame_paths(self, counters: Counters) -> np.ndarray:
        return self._paths(counters["repetition"])

    def _paths(self, repetition: int) -> np.ndarray:
        side, acceleration = max(self.matrix[1:]), self.protocol.acceleration
        if self.protocol.trajectory == "spiral":
            count = math.ceil(side / _PIXELS_AN_INTERLEAVE / acceleration)
            return interleaves(count, side, acceleration)
        count = max(_FEWEST_SPOKES, math.ceil(math.pi / 2 * side / acceleration))
        angles = np.arange(count) * math.pi / count
        if self.protocol.trajectory == "goldenangle":
            angles = (repetition * count + np.arange(count)) * _GOLDEN_ANGLE
        return spokes(math.pi + angles, 2 * side)  # Gadgetron's first spoke runs to −kx.

    def _sample(self, counters: Counters, paths: np.ndarray) -> np.ndarray:
        """`[coil, partition, readout, sample]`."""
        true = paths + (paths[:, 1:2] - paths[:, :1]) * self.delays
        transform = Nufft(torch.from_numpy(true).view(-1, 2), self._object_shape[1:])
        gain = math.sqrt(math.prod(self._object_shape[1:]) / math.prod(self.encoded[1:]))
        picture = torch.from_numpy(self._object(counters))
        values = [
            to_kspace(transform.forward(coil * picture), (0,)) for coil in self._sensitivities
        ]
        return (gain * torch.stack(values)).unflatten(-1, paths.shape[:2]).numpy()


class DelayedScanner(CurvedScanner):
    delays = (0.8, -0.5)


def respell(change: Callable[[np.ndarray, Encoding], np.ndarray | None]) -> Callable[[Scan], Scan]:
    """An edit of each line's trajectory `[sample, 2]`."""

    def edit(scan: Scan) -> Scan:
        def lines() -> Iterator[Acquisition]:
            for line in scan.acquisitions():
                if line.trajectory is not None:
                    path = change(line.trajectory, scan.header.encodings[0])
                    line.trajectory = None if path is None else path.astype(np.float32)
                    line.header["trajectory_dimensions"] = 0 if path is None else path.shape[1]
                yield line

        return replace(scan, make_lines=lines)

    return edit


def _third_column(make: Callable[[np.ndarray], np.ndarray]) -> Callable[[Scan], Scan]:
    return respell(lambda path, _: np.column_stack([path, make(path)]))


in_cycles = respell(lambda path, encoding: path * encoding.recon.matrix[:0:-1])
in_radians = respell(lambda path, _: path * 2 * math.pi)
without_trajectory = respell(lambda path, _: None)
with_density = _third_column(lambda path: np.hypot(*path.T))
out_of_plane = _third_column(lambda path: path[:, 0])
