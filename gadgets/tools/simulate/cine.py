"""Scanners of a beating heart, whose sampling changes from frame to frame."""

import math
from dataclasses import replace

import numpy as np

from gadgets.mrd.header import Encoding
from gadgets.mri import masks
from gadgets.tools.simulate.curved import CurvedScanner
from gadgets.tools.simulate.edits import Lines
from gadgets.tools.simulate.scanner import Counters, Scanner

#: The left ventricle's centre (y, x), in an image that spans -1 to 1.
HEART = (-0.08, 0.12)
BLOOD, MUSCLE = 1.0, 0.3
_TICKS_A_BEAT = 360  # of 2.5 ms
_FRAMES_A_BEAT = 12  # of a real-time scan
_SYSTOLE = 0.38  # of a beat
_CENTRAL_ROWS = 4


def chest(shape: tuple[int, int, int], depth: float, time: float) -> np.ndarray:
    """Float32 `[z, y, x]`: a short axis at `depth` (-1 to 1), `time` beats after the R wave."""
    time %= 1
    course = time / _SYSTOLE if time < _SYSTOLE else (1 - time) / (1 - _SYSTOLE)
    squeeze, size = math.sin(course * math.pi / 2) ** 2, 1 - 0.25 * depth
    pool = size * 0.2 * (1 - 0.4 * squeeze)
    wall = math.hypot(pool, size * 0.2)  # The muscle keeps its area, and so thickens.
    right = size * (1 - 0.25 * squeeze)
    heart_y, heart_x = HEART
    # Centre (y, x), half axes (y, x) and value; later ones cover earlier ones.
    ellipses = (
        (0, 0, 0.76, 0.9, 0.7),
        (0, 0, 0.68, 0.83, 0.35),
        (0, -0.52, 0.42, 0.2, 0.08),
        (0.1, 0.58, 0.36, 0.15, 0.08),
        (0.52, -0.05, 0.1, 0.11, 0.55),
        (0.36, 0.24, 0.06, 0.06, 0.75 + 0.15 * squeeze),
        (heart_y - 0.04, heart_x - wall, 0.26 * right, 0.17 * right, 0.85),
        (heart_y, heart_x, wall, wall, MUSCLE),
        (heart_y, heart_x, pool, pool, BLOOD),
        (heart_y + 0.4 * pool, heart_x + 0.6 * pool, 0.035, 0.035, MUSCLE),
    )
    y, x = np.ix_(*((np.arange(n, dtype=np.float32) - n // 2) * 2 / n for n in shape[1:]))
    image = np.zeros(shape, np.float32)
    for down, across, height, width, value in ellipses:
        radius = np.hypot((y - down) / height, (x - across) / width)
        inside = np.clip(0.5 + (1 - radius) * min(height, width) * min(shape[1:]) / 2, 0, 1)
        image += inside * (value - image)
    return image


class BeatingScanner(Scanner):
    """Its phases, or else its repetitions, follow the heartbeat. All have the same rows."""

    def _time(self, counters: Counters) -> float:
        if self.protocol.phases > 1:
            return counters["phase"] / self.protocol.phases
        return counters["repetition"] / _FRAMES_A_BEAT

    def _object(self, counters: Counters) -> np.ndarray:
        slices = self.protocol.slices
        depth = 1.2 * (counters["slice"] - (slices - 1) / 2) / slices
        return chest(self._object_shape, depth, self._time(counters))

    def _line(self, counters: Counters) -> np.void:
        line = super()._line(counters)
        line["physiology_time_stamp"][0] = round(self._time(counters) % 1 * _TICKS_A_BEAT)
        return line


class MovingScanner(BeatingScanner):
    """A regular lattice moves on by a row in each frame; any other mask is drawn anew."""

    def encoding(self) -> Encoding:
        encoding = super().encoding()
        return replace(encoding, calibration_mode="interleaved") if self._regular else encoding

    def _pattern(self, counters: Counters, calibrating: bool) -> tuple[np.ndarray, np.ndarray]:
        protocol, (depth, height, width) = self.protocol, self.encoded
        frame = counters["phase"] + protocol.phases * counters["repetition"]
        if self._regular:
            rows = (np.arange(height) - height // 2 - frame) % round(protocol.acceleration) == 0
            mask = np.broadcast_to(rows[:, None], (depth, height, 1))
        else:
            draw, seed = getattr(masks, f"{protocol.mask}_mask"), protocol.seed + frame
            plane = draw((height, width), 1 / protocol.acceleration, seed, _CENTRAL_ROWS).numpy()
            mask = np.broadcast_to(plane, (depth, height, width))
        return mask, np.zeros_like(mask)


class TurningScanner(BeatingScanner, CurvedScanner):
    """Golden-angle spokes go on from frame to frame, and interleaves turn by that angle."""

    def _frame_paths(self, counters: Counters) -> np.ndarray:
        frame = counters["phase"] + self.protocol.phases * counters["repetition"]
        paths = self._paths(frame)
        if self.protocol.trajectory != "spiral":
            return paths
        angle = frame * math.pi * (3 - math.sqrt(5)) / len(paths)
        cosine, sine = math.cos(angle), math.sin(angle)
        return paths @ np.array([[cosine, sine], [-sine, cosine]])


def shorten_beats(lines: Lines) -> Lines:
    """In every other segment the next R wave comes early, and cuts the last phase off."""
    lines = list(lines)
    last = max(int(line.header["idx"]["phase"]) for line in lines)
    return [
        line
        for line in lines
        if line.header["idx"]["phase"] != last or line.header["idx"]["segment"] % 2 == 0
    ]
