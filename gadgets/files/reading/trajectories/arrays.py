"""Arrays of samples and their trajectory, read as a scan."""

from collections.abc import Iterator

import numpy as np

from gadgets.errors import InputError
from gadgets.files.reading.arrays.kspace import KSpace
from gadgets.files.reading.opened import Scan
from gadgets.files.reading.trajectories.files import StoredTrajectory
from gadgets.mrd.curved_arrays import curved_header, curved_lines, matrix_for
from gadgets.mrd.messages import Acquisition

_COUNTERS = ("contrast", "repetition", "phase")


def scan_of_samples(kspace: KSpace, trajectory: StoredTrajectory) -> Scan:
    """The frames of `kspace` are `[slice, coil, (partition,) readout, sample]`."""
    shape, paths = kspace.frames[0][1].shape, trajectory.paths
    counts = [1 + max(each.get(name, 0) for each, _ in kspace.frames) for name in _COUNTERS]
    if len(shape) not in (4, 5) or any(
        have not in (1, wanted)
        for have, wanted in zip(paths.shape, (*counts, shape[0]), strict=False)
    ):
        raise InputError(
            f"{trajectory.name} does not go with samples of shape {shape}; give them as "
            "[coil, readout, sample], and one trajectory for all slices and frames or one for each"
        )
    paths = np.broadcast_to(paths, (*counts, shape[0], *paths.shape[4:]))
    steps = _partitions(paths[0, 0, 0]) if len(shape) == 4 else None
    # BART keeps the partitions of a stack in a row, or along its dimension for slices.
    joined = steps is not None and bool((steps != steps[0]).any())
    depth = shape[2] if len(shape) == 5 else 1
    if steps is not None:
        depth = max(-2 * int(steps.min()), 2 * int(steps.max()) + 1)
    slices = 1 if joined else shape[0]
    header = curved_header(matrix_for(paths[0, 0, 0], trajectory.matrix), depth, slices)
    done = 0

    def lines() -> Iterator[Acquisition]:
        nonlocal done
        for counters, array in kspace.frames:
            for index in range(shape[0]):
                samples = _masked(np.asarray(array[index]), kspace.mask)
                path = paths[(*(counters.get(name, 0) for name in _COUNTERS), index)]
                for line in curved_lines(samples.reshape(shape[1], -1, *shape[-2:]), path):
                    idx = line.header["idx"]
                    for name, value in counters.items():
                        idx[name] = value
                    if steps is not None:
                        step = steps[index, idx["kspace_encode_step_1"]]
                        idx["kspace_encode_step_2"] = step + depth // 2
                    if joined:
                        line.ends_image = line.ends_image and index == shape[0] - 1
                    else:
                        idx["slice"] = index
                        line.header["position"][2] = (index - (slices - 1) / 2) * depth
                    yield line
                done += 1

    return Scan(header, lines(), lambda: done / (len(kspace.frames) * shape[0]))


def _partitions(paths: np.ndarray) -> np.ndarray | None:
    """The kz `[slice, readout]` of `[slice, readout, sample, column]`, if they are a stack's."""
    if paths.shape[-1] < 3 or not np.isfinite(paths).all():
        return None
    kz = paths[..., 2]
    if kz.min() >= 0 or np.ptp(kz) == 0 or np.ptp(kz, axis=-1).any():
        return None  # a density weight, or refused later as fully 3D
    if np.abs(kz - np.rint(kz)).max() > 0.01 or np.abs(kz).max() > 512:
        raise InputError(
            "the readouts lie at different kz, but not at whole steps; give a stack's kz in cycles "
            "a field of view, with at most 1024 partitions"
        )
    return np.rint(kz[..., 0]).astype(int)


def _masked(samples: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    if mask is None:
        return samples
    try:
        return np.where(np.broadcast_to(mask, samples.shape[1:]), samples, 0)
    except ValueError:
        raise InputError(
            f"a mask of shape {mask.shape} does not fit samples of {samples.shape}; give "
            "[readout, sample], or [readout, 1] for whole readouts"
        ) from None
