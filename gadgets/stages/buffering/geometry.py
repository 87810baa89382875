"""How far apart in the patient two lines were measured."""

from collections.abc import Sequence

import numpy as np

from gadgets.mrd.messages import ACQUISITION_HEADER
from gadgets.stages.buffering.lines import Line

#: Millimetres and degrees within which a scanner may follow breathing or a moving head, and
#: within which the coils look alike.
NEAR = 10.0
#: Millimetres and degrees beyond which lines are of another slice.
ELSEWHERE = 2.0
_AXES = ("slice_dir", "read_dir", "phase_dir")
_MOST_STATIONS = 8  # Lines from more places than this come from a scanner that follows motion.


def headers_of(lines: Sequence[Line]) -> np.ndarray:
    """The lines' acquisition headers as one array."""
    return np.frombuffer(b"".join([line.header.tobytes() for line in lines]), ACQUISITION_HEADER)


def offsets(
    headers: np.ndarray | np.void, other: np.void, in_plane: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The millimetres and the degrees from `other` to each of `headers`.

    A direction that is left at zero says nothing. Spokes may carry their angle in `read_dir` and
    `phase_dir`, so those count only with `in_plane`.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        shift = np.linalg.norm(headers["position"].astype(float) - other["position"], axis=-1)
        turns = []
        for name in _AXES if in_plane else _AXES[:1]:
            these, that = headers[name].astype(float), other[name].astype(float)
            sine = np.linalg.norm(np.cross(these, that), axis=-1)
            turns.append(np.degrees(np.arctan2(sine, these @ that + 0.0)))
    return np.nan_to_num(shift), np.nan_to_num(turns).max(axis=0)


def _is_identical(header: np.void, other: np.void) -> bool:
    """The usual case, which is settled far faster than an angle."""
    return all(header[name].tobytes() == other[name].tobytes() for name in ("position", *_AXES))


def is_near(header: np.void, other: np.void, in_plane: bool = True, within: float = NEAR) -> bool:
    """Whether two lines lie `within` so many millimetres and degrees of each other."""
    return (
        _is_identical(header, other) or max(map(float, offsets(header, other, in_plane))) <= within
    )


def doubt_about_places(headers: np.ndarray, voxel: float, in_plane: bool) -> str | None:
    """A warning if the lines of one image, whose voxel is `voxel` mm long, lie apart."""
    if len(headers) == 1:
        return None
    names = ("position", *(_AXES if in_plane else _AXES[:1]))
    places = np.concatenate([headers[name] for name in names], axis=1)
    if (places == places[0]).all():
        return None
    shift, turn = (float(each.max()) for each in offsets(headers, headers[0], in_plane))
    followed = len(np.unique(places, axis=0)) > _MOST_STATIONS
    if (shift <= NEAR and turn <= NEAR) if followed else (shift < max(1, voxel / 2) and turn < 2):
        return None
    return (
        f"the lines of this image differ by {shift:.1f} mm in position and {turn:.0f}° in "
        "direction, so it blends them; give each slice its own idx.slice"
    )


def doubt_about_reference(line: np.void, reference: np.void, voxel: float) -> str | None:
    """A warning if an image, whose voxel is `voxel` mm long, is calibrated from elsewhere."""
    if _is_identical(line, reference) or not reference["read_dir"].any():
        return None
    shift, turn = map(float, offsets(reference, line))
    if shift <= max(NEAR, voxel) and turn <= NEAR:
        return None
    return (
        f"the calibration lines differ from the image by {shift:.1f} mm in position and "
        f"{turn:.0f}° in direction, so the coil maps may not fit; calibrate in the image's plane"
    )
