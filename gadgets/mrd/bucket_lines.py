"""Buckets and ReconData as acquisitions again, so that one chain serves every kind of input."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.compound import Bucket, ReconBuffer, ReconData
from gadgets.mrd.flags import CALIBRATION, CALIBRATION_AND_IMAGING
from gadgets.mrd.header import Encoding, Header
from gadgets.mrd.messages import Acquisition
from gadgets.mrd.narrowed import recentred

Other = TypeVar("Other")


def unpack(
    header: Header | None, messages: Iterable[Bucket | ReconData | Other]
) -> Iterator[Acquisition | Other]:
    """The messages, with each bucket and ReconData replaced by its lines."""
    encodings = header.encodings if header else ()
    for message in messages:
        if isinstance(message, Bucket):
            lines = _merged(message.data, message.reference)
        elif isinstance(message, ReconData):
            data: list[Acquisition] = []
            reference: list[Acquisition] = []
            for space, (imaging, calibration) in enumerate(message.spaces):
                data += _lines(imaging, space, encodings)
                reference += _lines(calibration, space, encodings)
            lines = _merged(data, reference)
        else:
            yield message
            continue
        yield from (recentred(line, header) for line in lines) if header else lines


def _flagged(line: Acquisition, flags: int) -> Acquisition:
    header = line.header.copy()
    header["flags"] = flags
    return Acquisition(header, line.data, line.trajectory)


def _identity(line: Acquisition) -> tuple[int, int, bytes]:
    header = line.header
    return int(header["encoding_space_ref"]), int(header["scan_counter"]), header["idx"].tobytes()


def _merged(data: list[Acquisition], reference: list[Acquisition]) -> list[Acquisition]:
    """Each line once, flagged for the lists that it was in, in the order of acquisition."""
    data = list(data)
    places = {_identity(line): place for place, line in enumerate(data)} if reference else {}
    reference_only = []
    for line in reference:
        place, flags = places.get(_identity(line)), int(line.header["flags"])
        if place is not None and np.array_equal(data[place].data, line.data):
            both = int(data[place].header["flags"]) | CALIBRATION_AND_IMAGING
            data[place] = _flagged(data[place], both)
        elif flags & CALIBRATION:
            reference_only.append(line)
        else:
            reference_only.append(_flagged(line, flags & ~CALIBRATION_AND_IMAGING | CALIBRATION))
    return sorted(reference_only + data, key=lambda line: int(line.header["scan_counter"]))


def _lines(
    buffer: ReconBuffer | None, space: int, encodings: tuple[Encoding, ...]
) -> list[Acquisition]:
    if buffer is None or not buffer.data.size:
        return []
    rows = np.moveaxis(buffer.data, 3, 5)  # [slice, s, n, z, y, coil, x]
    if rows.shape[:5] != buffer.headers.shape or max(rows.shape) > 0xFFFF:
        raise InputError(
            f"ReconData has samples of shape {buffer.data.shape[::-1]} but headers of shape "
            f"{buffer.headers.shape[::-1]}; put the external node directly after BucketToBuffer"
        )
    if space >= len(encodings):
        raise InputError(f"the header has no encoding space {space} for this ReconData; add it")
    places = np.nonzero(buffer.headers["number_of_samples"])
    headers = buffer.headers[places]
    if not len(headers):
        raise InputError("no line header in this ReconData has samples; fill in the headers")
    headers["encoding_space_ref"], headers["active_channels"] = space, rows.shape[5]
    paths = None
    if encodings[space].trajectory in ("cartesian", "epi"):
        _describe_readout(headers, rows.shape[6])
        for axis, counter in ((3, "kspace_encode_step_2"), (4, "kspace_encode_step_1")):
            from_centre = places[axis] - rows.shape[axis] // 2
            _describe_steps(headers, counter, from_centre, encodings[space])
    else:
        _describe_curved_readout(headers, rows.shape[6])
        paths = _paths(buffer, rows.shape[6])
    headers["trajectory_dimensions"] = 0 if paths is None else paths.shape[-1]
    if len({counters.tobytes() for counters in headers["idx"]}) < len(headers):
        raise InputError("ReconData holds images with the same counters; fill in the line headers")
    return [
        Acquisition(header, rows[tuple(place)], None if paths is None else paths[tuple(place)])
        for header, *place in zip(headers, *places, strict=True)
    ]


def _paths(buffer: ReconBuffer, length: int) -> np.ndarray | None:
    """`[slice, s, n, z, y, x, dimension]`, with any density as a third dimension after kx, ky."""
    paths, density = buffer.trajectory, buffer.density
    if paths is None:
        return None
    if paths.shape[:-1] != (*buffer.headers.shape, length):
        raise InputError(
            f"ReconData has samples of shape {buffer.data.shape[::-1]} but a trajectory of shape "
            f"{paths.shape[::-1]}; put the external node directly after BucketToBuffer"
        )
    if density is not None and paths.shape[-1] == 2 and 2 * density.size == paths.size:
        return np.concatenate([paths, density.reshape(*paths.shape[:-1], 1)], axis=-1)
    return paths


def _describe_curved_readout(headers: np.ndarray, length: int) -> None:
    """Off the grid, BucketToBuffer copies a line's kept samples to the start of its row."""
    samples, centre, before, after = (
        headers[name].astype(int)
        for name in ("number_of_samples", "center_sample", "discard_pre", "discard_post")
    )
    headers["center_sample"] = (centre - before).clip(0, length - 1)
    headers["discard_pre"] = 0
    headers["discard_post"] = (length - (samples - before - after)).clip(0, length - 1)
    headers["number_of_samples"] = length


def _describe_readout(headers: np.ndarray, length: int) -> None:
    """Make the headers, which describe the lines as they arrived, fit the buffer's rows."""
    samples, centre, before, after = (
        headers[name].astype(int)
        for name in ("number_of_samples", "center_sample", "discard_pre", "discard_post")
    )
    kept, offset = samples - before - after, samples // 2 - centre
    # BucketToBuffer copies the kept samples to `offset`, unless the line is centred and as long
    # as a row. A row of any other length was centred by a gadget that changed it.
    as_long = samples == length
    copied = (
        np.where(as_long, offset > 0, kept == length) & (offset + kept <= length) & (centre > 0)
    )
    untouched = as_long & ~copied
    centre = np.where(untouched & (centre > 0) & (centre < length), centre, length // 2)
    headers["center_sample"] = np.where(copied, samples // 2 - before, centre).clip(0)
    headers["discard_pre"] = before * untouched + (offset * copied).clip(0)
    headers["discard_post"] = after * untouched + (length - offset.clip(0) - kept) * copied
    headers["number_of_samples"] = length


def _describe_steps(
    headers: np.ndarray, counter: str, from_centre: np.ndarray, encoding: Encoding
) -> None:
    """Where the counters do not follow the rows, as after a gadget that resamples, the rows win."""
    if np.ptp(headers["idx"][counter] - from_centre) == 0:
        return
    limit = encoding.limits.get(counter)
    middle = encoding.encoded.matrix[1 if counter.endswith("1") else 0] // 2
    steps = from_centre + ((limit.center if limit else None) or middle)
    if steps.min() < 0:
        raise InputError(f"ReconData has lines outside the header's limits of {counter}; fix them")
    headers["idx"][counter] = steps
