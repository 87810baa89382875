"""Describes a raw scan."""

import numpy as np

from gadgets.mrd.header import Encoding, Header, Space
from gadgets.mrd.messages import IMAGE_COUNTERS
from gadgets.tools.inspect.census import Census
from gadgets.tools.inspect.examination import Findings
from gadgets.tools.inspect.facts import Facts, axes, scanner


def describe_scan(found: Findings) -> Facts:
    """The facts of a scan. Those that its header would give are None without one."""
    header, census = found.header or Header(), found.census
    encoding = _main_encoding(header, census)
    lines, per_image = census.imaging if len(census.imaging) else census.lines, _per_image(census)
    # Only the rehearsal sees images that no counter tells apart.
    rehearsed = found.refusal is None and found.checked is None
    return {
        "kind": "scan",
        **scanner(header),
        **_encoding(encoding),
        "readout_shape": _readout_shape(found.trajectories),
        "other_encodings": [_encoding(each) for each in header.encodings if each is not encoding],
        "coils": int(lines["active_channels"].max()) if len(lines) else None,
        "coil_names": list(header.coil_names),
        "samples": _span(lines["number_of_samples"]),
        "images": found.calibrations.total() if rehearsed else len(per_image),
        "readouts_per_image": _span(per_image),
        "counters": _counters(encoding, census),
        "acceleration": {
            "header": dict(zip("zy", encoding.acceleration, strict=True)) if encoding else None,
            "measured": _acceleration(found.mask, encoding, per_image),
        },
        "calibration": {
            "mode": (encoding.calibration_mode or None) if encoding else None,
            "lines": len(census.of_kind("calibration", "calibration_and_imaging")),
            "used": dict(found.calibrations),
        },
        "noise": {
            "lines": len(noise := census.of_kind("noise")),
            "samples": int(noise["number_of_samples"].sum()),
            "dependency": header.noise_dependency or None,
        },
        "lines": {
            "total": len(census.lines),
            "checked": len(census.lines) if found.checked is None else found.checked,
            "by_kind": {name: int(chosen.sum()) for name, chosen in census.kinds.items()},
            "by_flag": census.by_flag(),
        },
        "warnings": found.warnings,
        "refusal": found.refusal,
    }


def _main_encoding(header: Header, census: Census) -> Encoding | None:
    """That of most imaging lines."""
    space = int(np.bincount(census.imaging["encoding_space_ref"], minlength=1).argmax())
    return next(iter(header.encodings[space:] or header.encodings), None)


def _encoding(encoding: Encoding | None) -> Facts:
    def space(given: Space) -> Facts:
        sizes = {"matrix": given.matrix, "field_of_view_mm": given.field_of_view}
        return {name: axes(values[::-1]) for name, values in sizes.items()}

    return {
        "encoded": encoding and space(encoding.encoded),
        "recon": encoding and space(encoding.recon),
        "trajectory": encoding and encoding.trajectory,
    }


def _readout_shape(trajectories: list[np.ndarray]) -> str | None:
    """What the first line's own trajectory looks like, whatever the header calls it."""
    points = trajectories[0][:, :2] if trajectories else np.empty((0, 0))
    if min(points.shape) < 2 or not np.isfinite(points).all():
        return None
    along, across = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return "straight" if across <= 0.01 * along else "curved"


def _span(values: np.ndarray) -> dict[str, int] | None:
    return {"minimum": int(values.min()), "maximum": int(values.max())} if len(values) else None


def _per_image(census: Census) -> np.ndarray:
    """How many different encoding steps each image has."""
    lines = census.imaging
    steps = ("kspace_encode_step_1", "kspace_encode_step_2")
    columns = [lines["encoding_space_ref"], *(lines["idx"][n] for n in (*IMAGE_COUNTERS, *steps))]
    rows = np.ascontiguousarray(np.transpose(columns))
    distinct = np.unique(rows.view("V16")).view(rows.dtype).reshape(-1, len(columns))
    return np.unique(np.ascontiguousarray(distinct[:, :-2]).view("V12"), return_counts=True)[1]


def _counters(encoding: Encoding | None, census: Census) -> Facts:
    counters = census.counters()
    for name, limit in encoding.limits.items() if encoding else ():
        if name in counters:
            counters[name]["header"] = {"minimum": limit.minimum, "maximum": limit.maximum}
    return counters


def _acceleration(
    mask: np.ndarray | None, encoding: Encoding | None, per_image: np.ndarray
) -> float | None:
    """The points of a Cartesian grid for each one that is measured."""
    if mask is not None:
        return round(mask.size / max(1, int(mask.sum())), 2)
    if encoding and encoding.trajectory == "cartesian" and len(per_image):
        depth, rows, _ = encoding.encoded.matrix
        return round(depth * rows / float(np.median(per_image)), 2)
    return None
