"""Sorts a page's images into series, and finds the axes along which each can be paged."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gadgets.mrd.geometry import directions
from gadgets.mrd.messages import IMAGE_COUNTERS, Image
from gadgets.tools.viewer.album import RESULT, Entry

_COUNTERS = (*IMAGE_COUNTERS, "average")


def arrange(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """For each series its `title`, its `axes`, and its `images` with their places on them."""
    members: dict[tuple[object, ...], list[int]] = {}
    for index, entry in enumerate(entries):
        number = int(entry.first.header["image_series_index"])
        key = (RESULT not in entry.layers, number, entry.first.data.shape)
        members.setdefault(key, []).append(index)
    return [_series([entries[i].first for i in found], found) for found in members.values()]


def _series(images: list[Image], indices: list[int]) -> dict[str, Any]:
    columns = {name: [int(image.header[name]) for image in images] for name in _COUNTERS}
    # Other servers may tell images apart by nothing but their order.
    seen: Counter[tuple[int, ...]] = Counter()
    copies = []
    for row in zip(*columns.values(), strict=True):
        copies.append(seen[row])
        seen[row] += 1
    columns["image"] = copies
    values = {name: sorted(set(column)) for name, column in columns.items()}
    values["slice"] = _in_space(values["slice"], images)
    ranks = {
        name: {value: rank for rank, value in enumerate(found)}
        for name, found in values.items()
        if len(found) > 1
    }
    places = [[ranks[name][columns[name][n]] for name in ranks] for n in range(len(images))]
    description = " ".join(images[0].meta.get("SeriesDescription", ()))[:200]
    return {
        "number": int(images[0].header["image_series_index"]),
        "title": description,
        "shape": images[0].data.shape,
        "axes": [{"name": name, "values": values[name]} for name in ranks],
        "images": [{"at": at, "index": i} for at, i in sorted(zip(places, indices, strict=True))],
    }


def _in_space(slices: list[int], images: list[Image]) -> list[int]:
    """Parallel slices as they lie in the patient, since scanners often count them interleaved."""
    headers = {int(image.header["slice"]): image.header for image in reversed(images)}
    normals = np.array([directions(header)[2] for header in headers.values()])
    if np.abs(normals @ normals[0]).min() < 0.99:
        return slices
    depth = {n: round(float(np.nan_to_num(headers[n]["position"]) @ normals[0]), 2) for n in slices}
    sign = -1 if depth[slices[0]] > depth[slices[-1]] else 1
    return sorted(slices, key=lambda number: sign * depth[number])
