"""How two results differ, image by image."""

from dataclasses import dataclass

import numpy as np

from gadgets.files.writing.series import shown_values, true_values
from gadgets.mrd.messages import Image
from gadgets.tools.viewer.album import OTHER, RESULT, Entry
from gadgets.tools.viewer.labels import label, spread

#: Header fields, with the millimetres or parts of a unit vector by which they may differ.
_GEOMETRY = {
    "position": 0.01,
    "field_of_view": 0.01,
    "read_dir": 1e-4,
    "phase_dir": 1e-4,
    "slice_dir": 1e-4,
}


@dataclass(frozen=True)
class Difference:
    """Between an image A and another, B. Each pair holds A − B, then A − factor · B.

    Attributes:
        factor: ‖A‖ / ‖B‖, or 1 where either is blank.
        share: the difference's norm as a share of that of B.
        largest: its largest magnitude, in A's units.
    """

    factor: float
    share: tuple[float, float]
    largest: tuple[float, float]


def compare(entry: Entry) -> Difference | None:
    """None without two images of one shape. What differs in their headers becomes a warning."""
    if not {RESULT, OTHER} <= entry.layers.keys():
        return None
    first, second = entry.layers[RESULT].load(), entry.layers[OTHER].load()
    entry.warnings += _header_differences(first, second)
    if first.data.shape != second.data.shape:
        sizes = (" x ".join(map(str, image.data.shape)) for image in (first, second))
        entry.warnings.append(
            "the shapes differ, {} and {}, so there is no difference".format(*sizes)
        )
        return None
    both_complex = np.iscomplexobj(first.data) and np.iscomplexobj(second.data)
    values = true_values if both_complex else shown_values
    a, b = (np.nan_to_num(values(image), posinf=0, neginf=0) for image in (first, second))
    norm_a, norm_b = _norm(a), _norm(b)
    factor = norm_a / norm_b if norm_a and norm_b else 1.0
    plain, matched = a - b, a - factor * b
    whole = norm_b or norm_a or 1.0
    return Difference(
        factor,
        (_norm(plain) / whole, _norm(matched) / (factor * whole)),
        (float(np.abs(plain).max()), float(np.abs(matched).max())),
    )


def comparison_facts(entries: list[Entry], differences: list[Difference | None]) -> dict[str, str]:
    """The comparison of all images, in words."""
    pairs = [(entry, each) for entry, each in zip(entries, differences, strict=True) if each]
    facts = {"compared": f"{len(pairs)} of {len(entries)} images"}
    labels = [label(entry.first) for entry, _ in pairs]
    if any(each.largest[0] for _, each in pairs):
        factors = [each.factor for _, each in pairs]
        ends = dict.fromkeys(f"{factor:.4g}" for factor in (min(factors), max(factors)))
        facts["difference"] = spread([each.share[0] for _, each in pairs], labels)
        facts["scale"] = f"the first is {' to '.join(ends)} times the second"
        facts["on one scale"] = spread([each.share[1] for _, each in pairs], labels)
    elif pairs:
        facts["difference"] = "none; the values are identical"
    return facts


def _norm(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(np.abs(values)).sum()))


def _header_differences(first: Image, second: Image) -> list[str]:
    found = []
    for name, tolerance in _GEOMETRY.items():
        both = first.header[name], second.header[name]
        if not np.allclose(*both, rtol=0, atol=tolerance, equal_nan=True):
            texts = (" ".join(f"{value + 0:.6g}" for value in each) for each in both)
            found.append("the headers differ in {}: {} and {}".format(name, *texts))
    return found
