"""Holds what a run gave against a case's expectations. Each fault fails its own check."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gadgets.files.writing.series import shown_values, true_values
from gadgets.mrd import certificate
from gadgets.mrd.certificate import role
from gadgets.mrd.messages import Image
from gadgets.tools.verify.cases import Expectations
from gadgets.tools.verify.targets import Run
from gadgets.tools.viewer.digest import Panel, middle_plane
from gadgets.tools.viewer.labels import counters, label
from gadgets.tools.viewer.report import Check

CHECKS = (
    "outcome",
    "count",
    "values",
    "scale",
    "header",
    "meta",
    "certificate",
    "estimate",
    "warning",
    "latency",
)
#: For header fields that are not integers: millimetres, or parts of a unit vector.
_LENGTH_TOLERANCE, _DIRECTION_TOLERANCE = 0.01, 1e-4
_NAMED = 4


@dataclass
class Pair:
    """An image and its reference. `factor` and `error` are as in `Expectations`."""

    image: Image
    reference: Image
    factor: float = math.nan
    error: float = math.inf

    def __post_init__(self) -> None:
        result, truth = true_values(self.image), true_values(self.reference)
        if not np.iscomplexobj(truth):
            result = shown_values(self.image)
        sizes = float(np.linalg.norm(result)), float(np.linalg.norm(truth))
        if not any(sizes):
            self.factor, self.error = 1.0, 0.0 if result.shape == truth.shape else math.inf
        elif all(0 < size < math.inf for size in sizes):
            self.factor = sizes[0] / sizes[1]
            self.error = _distance(result / self.factor, truth)

    def panel(self) -> Panel:
        """The plane to show, on the reference's scale so that the error map shows the values."""
        panel = Panel.of(self.image)
        panel.reference = middle_plane(shown_values(self.reference))
        if math.isfinite(self.factor) and abs(self.factor - 1) > 0.05:
            panel.result /= self.factor
            panel.title += f", divided by {self.factor:.3g}"
        return panel


def _distance(result: np.ndarray, truth: np.ndarray) -> float:
    if result.shape != truth.shape:
        return math.inf
    return float(np.linalg.norm(result - truth) / np.linalg.norm(truth))


def _keyed(images: Iterable[Image]) -> dict[tuple[object, ...], Image]:
    """Servers number series as they like, so series only order images of equal counters."""
    seen: Counter[tuple[object, ...]] = Counter()
    keyed: dict[tuple[object, ...], Image] = {}
    for image in sorted(images, key=lambda image: int(image.header["image_series_index"])):
        key = (role(image), counters(image))
        keyed[*key, seen[key]] = image
        seen[key] += 1
    return keyed


def _some(texts: Iterable[str]) -> str:
    unique = list(dict.fromkeys(texts))
    more = f"; and {len(unique) - _NAMED} more" if len(unique) > _NAMED else ""
    return "; ".join(unique[:_NAMED]) + more


def _verdict(name: str, faults: Iterable[str], otherwise: str) -> Check:
    found = _some(faults)
    return Check(name, not found, found or otherwise)


def judge(
    run: Run, expect: Expectations, references: list[Image] | None
) -> tuple[list[Check], list[Pair]]:
    """The checks, and the images with their references, worst first."""
    images = [image for image in run.images if role(image) == "reconstruction"]
    given = _keyed(images if expect.reference is True else run.images)
    wanted = _keyed(references or ())
    pairs = [Pair(given[key], wanted[key]) for key in wanted if key in given]
    pairs.sort(key=lambda pair: -pair.error)

    faults = [f"{label(image)} is missing" for key, image in wanted.items() if key not in given]
    if references is not None:
        faults += [f"{label(image)} is extra" for key, image in given.items() if key not in wanted]
    if expect.images not in (None, len(images)):
        faults.append(f"{len(images)} images, not {expect.images}")
    elif expect.images is None and (expect.error is None) != bool(images):
        faults.append(f"{len(images)} images of a scan to be refused" if images else "no image")
    checks = [_outcome(run, expect), _verdict("count", faults, f"{len(images)} image(s)")]

    if pairs:
        checks += [_values(pairs, expect.values), _scale(pairs, expect.scale)]
    if images and (expect.header or (pairs and expect.compare)):
        names = ", ".join(dict.fromkeys([*(expect.compare if pairs else ()), *expect.header]))
        checks.append(_verdict("header", _header_faults(images, pairs, expect), names))
    if images and expect.meta:
        checks.append(_verdict("meta", _meta_faults(images, expect), ", ".join(expect.meta)))
    asked = expect.certificate or expect.accepted is not None
    offered = expect.certificate is None and any("CSMRI_Energy" in each.meta for each in images)
    if images and (asked or offered):
        faults = list(_certificate_faults(images, expect.accepted))
        checks.append(_verdict("certificate", faults, "the energy never rose"))
    if images and expect.error_estimate is not None:
        checks.append(_estimate(images, expect.error_estimate))
    if expect.warning is not None:
        checks.append(_warning(run.warnings, expect.warning))
    if run.latencies and expect.latency is not None:
        late = run.images[int(np.argmax(run.latencies))]
        detail = f"{label(late)} took {max(run.latencies):.2f} s, of {expect.latency:g} allowed"
        checks.append(Check("latency", max(run.latencies) <= expect.latency, detail))
    return checks, pairs


def _outcome(run: Run, expect: Expectations) -> Check:
    error = expect.error
    if run.fault is not None:
        return Check("outcome", False, run.fault)
    if run.refusal is None:
        ending = "" if error is None else ", though one was due"
        return Check("outcome", error is None, f"ended with no error{ending}")
    fitting = expect.may_refuse if error is None else error.lower() in run.refusal.lower()
    remark = "" if fitting or error is None else f" without the word {error!r}"
    return Check("outcome", fitting, f"refused{remark}: {run.refusal}")


def _values(pairs: list[Pair], tolerance: float) -> Check:
    worst = pairs[0]
    result, truth = shown_values(worst.image), shown_values(worst.reference)
    if result.shape != truth.shape:
        found = f"has shape {result.shape}, not {truth.shape}"
    elif math.isinf(worst.error):
        found = "is blank or not finite, or its reference is"
    else:
        found = f"is off by {worst.error:.2%}, of {tolerance:.2%} allowed"
    passed = worst.error <= tolerance and math.isfinite(worst.error)
    hint = "" if passed or math.isnan(worst.factor) else _hint(result / worst.factor, truth, worst)
    return Check("values", passed, f"{label(worst.image)} {found}{hint}")


def _hint(result: np.ndarray, truth: np.ndarray, pair: Pair) -> str:
    """The usual mistake that explains most of the error, if one does."""
    turns = {
        "shifted": result,
        "flipped along x": result[..., ::-1],
        "flipped along y": result[..., ::-1, :],
        "flipped along z": result[:, ::-1],
        "turned by 180°": result[..., ::-1, ::-1],
        "transposed": result.swapaxes(-1, -2),
    }
    errors = {}
    for name, turned in turns.items():
        if turned.shape == truth.shape:
            match = np.fft.ifft2(np.fft.fft2(truth) * np.fft.fft2(turned).conj()).real.sum((0, 1))
            shift = np.unravel_index(match.argmax(), match.shape)
            errors[name] = _distance(np.roll(turned, shift, (-2, -1)), truth)
    best = min(errors, key=errors.__getitem__, default="")
    return f"; it looks {best}" if best and errors[best] < min(pair.error, 1) / 2 else ""


def _scale(pairs: list[Pair], tolerance: float) -> Check:
    worst = max(pairs, key=lambda pair: np.nan_to_num(abs(pair.factor - 1), nan=math.inf))
    detail = f"{label(worst.image)} is {worst.factor:.4g} times its reference"
    return Check(
        "scale", abs(worst.factor - 1) <= tolerance, f"{detail}; 1 ± {tolerance:g} allowed"
    )


def _estimate(images: list[Image], bound: float) -> Check:
    found = [(certificate.error_estimate(image.meta), label(image)) for image in images]
    if lacking := [f"{name} has no error estimate" for value, name in found if value is None]:
        return Check("estimate", False, _some(lacking))
    worst, name = max((value or 0.0, name) for value, name in found)
    detail = f"the error of {name} is estimated at {worst:.2%}, of {bound:.2%} allowed"
    return Check("estimate", worst <= bound, detail)


def _warning(warnings: list[str], wanted: str | bool) -> Check:
    texts = [text[:300] for text in warnings]
    if wanted is False:
        return _verdict("warning", texts, "none")
    words = "" if wanted is True else wanted
    if fitting := [text[:300] for text in warnings if words.lower() in text.lower()]:
        return Check("warning", True, fitting[0])
    detail = f"none holds {words!r}: {_some(texts)}" if texts else "none came, though one was due"
    return Check("warning", False, detail)


def _header_faults(images: list[Image], pairs: list[Pair], expect: Expectations) -> Iterator[str]:
    wanted = [(p.image, name, p.reference.header[name]) for p in pairs for name in expect.compare]
    wanted += [(image, name, value) for image in images for name, value in expect.header.items()]
    for image, name, value in wanted:
        found = image.header[name]
        tolerance = _DIRECTION_TOLERANCE if name.endswith("_dir") else _LENGTH_TOLERANCE
        if not np.allclose(found, value, rtol=0, atol=tolerance):
            texts = (
                " ".join(f"{n:.10g}" for n in np.ravel(v).astype(float).round(4))
                for v in (found, value)
            )
            yield "{} has {} {}, not {}".format(label(image), name, *texts)


def _meta_faults(images: list[Image], expect: Expectations) -> Iterator[str]:
    for name, value in expect.meta.items():
        wanted = [str(each) for each in (value if isinstance(value, list) else [value])]
        for image in images:
            if image.meta.get(name) != wanted:
                yield f"{label(image)} has {name} {str(image.meta.get(name))[:200]}, not {wanted}"


def _certificate_faults(images: list[Image], least_accepted: float | None) -> Iterator[str]:
    verdicts: list[bool] = []
    for image in images:
        energy, accepted = certificate.energy_curve(image.meta)
        verdicts += certificate.network_steps(image.meta)
        if not (energy and image.meta.get("CSMRI_StopReason")):
            yield f"{label(image)} has no certificate"
        elif len(energy) != len(accepted) + 1:
            yield f"{label(image)} has {len(energy)} energies for {len(accepted)} iterations"
        elif not np.isfinite(energy).all() or certificate.energy_rises(energy):
            yield f"the energy of {label(image)} rose, or is not finite"
    if least_accepted is not None and sum(verdicts) < least_accepted * max(1, len(verdicts)):
        yield f"{sum(verdicts)} of {len(verdicts)} steps were accepted, under {least_accepted:.0%}"
