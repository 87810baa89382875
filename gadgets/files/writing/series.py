"""What the writers of other formats need to know of a series: its values, order and stacks."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.geometry import affine
from gadgets.mrd.messages import Image, Meta
from gadgets.mrd.meta import OFFSET, SCALE, meta_number

#: The counters that tell volumes apart, slowest first.
FRAME_COUNTERS = ("set", "contrast", "repetition", "phase", "average")
#: Of an image header's `image_type`.
PHASE, REAL, IMAGINARY = 2, 3, 4
#: Millimetres by which a voxel may be out of place in a stack.
_TOLERANCE = 0.02
_RESCALE = ("RescaleSlope", "RescaleIntercept")


def is_plain(image: Image) -> bool:
    """Whether the pixels are to be shown as they are, with the scale in keys of our own."""
    return SCALE in image.meta and "RescaleSlope" not in image.meta


def scale(image: Image) -> tuple[float, float]:
    """The slope and intercept that turn pixels into true values."""
    slope, intercept = (SCALE, OFFSET) if is_plain(image) else _RESCALE
    return meta_number(image.meta, slope, 1) or 1, meta_number(image.meta, intercept, 0)


def without_slope(image: Image) -> Image:
    """The same pixels on the plain scale. The window is left to whoever writes them."""
    dropped = (*_RESCALE, "WindowCenter", "WindowWidth")
    meta = {name: values for name, values in image.meta.items() if name not in dropped}
    slope, intercept = scale(image)
    return Image(image.header, image.data, meta | {SCALE: [str(slope)], OFFSET: [str(intercept)]})


def true_values(image: Image) -> np.ndarray:
    """Float64 or complex128 `[channel, z, y, x]`."""
    slope, intercept = scale(image)
    return image.data.astype(np.result_type(image.data, np.float64)) * slope + intercept


def shown_values(image: Image) -> np.ndarray:
    """The true values, or their magnitude if they are complex."""
    values = true_values(image)
    return np.abs(values) if np.iscomplexobj(values) else values


def value_range(arrays: Iterable[np.ndarray]) -> tuple[float, float]:
    """One range for all: from zero, or even about zero where values are negative."""
    low = high = 0.0
    for values in arrays:
        if not np.isfinite(values).all():
            raise InputError("an image has NaN or infinite pixels; save it as MRD or NIfTI")
        low, high = min(low, float(values.min())), max(high, float(values.max()))
    high = max(high, -low) or 1.0
    return -high if low < 0 else 0.0, high


def certificate(meta: Meta) -> Meta:
    """Our own attributes, which every format carries. A scale holds only for the MRD pixels."""
    return {
        name: values
        for name, values in meta.items()
        if name.startswith("CSMRI_") and name not in (SCALE, OFFSET)
    }


@dataclass
class Stack:
    """Images that fill one regular grid, once or more.

    Attributes:
        affine: from voxel indices (x, y, z) to LPS millimetres.
        shape: (z, y, x).
        frames: for each volume, the indices of its images in the order of z.
        placed: false if the slices all had one position, and were stacked by their numbers.
    """

    affine: np.ndarray
    shape: tuple[int, int, int]
    frames: list[list[int]]
    placed: bool = True


def stacks(headers: list[np.void]) -> list[Stack]:
    """A series as few regular grids: one, unless slices differ in direction, size or spacing."""
    frames: dict[tuple[int, ...], list[int]] = defaultdict(list)
    repeats: Counter[tuple[object, ...]] = Counter()
    for index, header in enumerate(headers):
        frame = tuple(int(header[name]) for name in FRAME_COUNTERS)
        # Other servers may tell images apart by nothing but their order.
        identity = (frame, int(header["slice"]), header["position"].tobytes())
        frames[(*frame, repeats[identity])].append(index)
        repeats[identity] += 1
    found: list[Stack] = []
    for _, members in sorted(frames.items()):
        for parallel in _parallel(members, headers):
            for stack in _evenly_spaced(parallel, headers):
                if same := next((other for other in found if _same_grid(stack, other)), None):
                    same.frames += stack.frames
                else:
                    found.append(stack)
    return found


def _same_steps(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> bool:
    return bool((np.abs(first - second)[:3, :3] * shape[::-1] < _TOLERANCE).all())


def _same_grid(first: Stack, second: Stack) -> bool:
    return (
        first.shape == second.shape
        and np.abs(first.affine - second.affine).max() < _TOLERANCE
        and _same_steps(first.affine, second.affine, first.shape)
    )


def _shape(header: np.void) -> tuple[int, int, int]:
    x, y, z = header["matrix_size"].tolist()
    return z, y, x


def _parallel(members: list[int], headers: list[np.void]) -> list[list[int]]:
    groups: list[tuple[tuple[int, ...], np.ndarray, list[int]]] = []
    for index in members:
        shape, matrix = _shape(headers[index]), affine(headers[index])
        for other_shape, other_matrix, group in groups:
            if shape == other_shape and _same_steps(matrix, other_matrix, shape):
                group.append(index)
                break
        else:
            groups.append((shape, matrix, [index]))
    return [group for _, _, group in groups]


def _evenly_spaced(members: list[int], headers: list[np.void]) -> list[Stack]:
    """Parallel images as runs along their normal. Slabs join only where they abut."""
    depth, rows, columns = _shape(headers[members[0]])
    matrices = {index: affine(headers[index]) for index in members}
    own_step = matrices[members[0]][:3, 2]
    normal = own_step / np.linalg.norm(own_step)
    corners = {index: matrix[:3, 3] for index, matrix in matrices.items()}
    if len(members) > 1 and np.ptp(list(corners.values()), axis=0).max() < _TOLERANCE:
        run = sorted(members, key=lambda index: int(headers[index]["slice"]))
        return [Stack(matrices[run[0]], (depth * len(run), rows, columns), [run], placed=False)]

    def step(run: list[int]) -> np.ndarray:
        if depth > 1 or len(run) == 1:
            return own_step
        return normal * ((corners[run[-1]] - corners[run[0]]) @ normal / (len(run) - 1))

    def regular(run: list[int]) -> bool:
        expected = corners[run[0]] + np.outer(depth * np.arange(len(run)), step(run))
        error = np.abs(expected - [corners[index] for index in run]).max()
        return bool(error < _TOLERANCE < np.linalg.norm(step(run)))

    runs: list[list[int]] = []
    for index in sorted(members, key=lambda index: corners[index] @ normal):
        if runs and regular([*runs[-1], index]):
            runs[-1].append(index)
        else:
            runs.append([index])
    for run in runs:
        matrices[run[0]][:3, 2] = step(run)
    return [Stack(matrices[run[0]], (depth * len(run), rows, columns), [run]) for run in runs]


def display_order(headers: list[np.void]) -> list[int]:
    """The indices of a series' images, volume after volume, with slices in spatial order."""
    return [index for stack in stacks(headers) for frame in stack.frames for index in frame]
