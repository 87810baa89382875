"""Facts as rows of a name and a text."""

from collections.abc import Iterator, Mapping

from gadgets.tools.inspect.facts import Facts

Row = tuple[str, str]

_UNKNOWN = "not given"


def rows(facts: Facts) -> Iterator[Row]:
    """What a person wants to read first comes first, and the verdict last."""
    tesla = facts.get("field_strength_t")
    scanner = [facts.get("vendor"), facts.get("model"), tesla and f"{tesla:.3g} T"]
    if facts["kind"] == "scan" or any(scanner):
        yield "scanner", ", ".join(filter(None, scanner)) or _UNKNOWN
    if facts.get("protocol"):
        yield "protocol", facts["protocol"]
    if facts["kind"] == "scan":
        yield from _scan(facts)
    else:
        yield "format", f"{facts['format']} images"
        for series in facts["series"]:
            yield from _series(series)
    yield from (("warning", text) for text in facts["warnings"])
    if facts["kind"] == "scan":
        yield "recon", _verdict(facts)


def _scan(facts: Facts) -> Iterator[Row]:
    shape = f", with {facts['readout_shape']} readouts" if facts["readout_shape"] else ""
    yield "trajectory", (facts["trajectory"] or _UNKNOWN) + shape
    if facts["encoded"]:
        yield "encoded matrix", _grid(facts["encoded"])
        yield "recon matrix", _grid(facts["recon"])
    for other in facts["other_encodings"]:
        yield "also encoded", f"{_grid(other['encoded'])}, {other['trajectory']}"
    if facts["coils"] is not None:
        yield "coils", f"{facts['coils']}, with {_span(facts['samples'])} samples a line"
    if facts["images"]:
        yield "images", f"{facts['images']}, of {_span(facts['readouts_per_image'])} encoding steps"
        counters = [_counter(name, each) for name, each in facts["counters"].items()]
        yield "counters", "; ".join(filter(None, counters)) or "all 0"
    yield from _sampling(facts)
    lines = facts["lines"]
    yield "lines", ": ".join(filter(None, (str(lines["total"]), _counts(lines["by_kind"]))))
    yield "flags", _counts(lines["by_flag"]) or "none"


def _sampling(facts: Facts) -> Iterator[Row]:
    stated, measured = facts["acceleration"]["header"], facts["acceleration"]["measured"]
    parts = [f"{measured:g} as measured"] if measured else []
    if stated and max(stated.values()) > 1:
        factors = f"{stated['y']}" + (f" x {stated['z']}" if stated["z"] > 1 else "")
        parts.append(f"{factors} by the header")
    if parts:
        yield "acceleration", ", ".join(parts)
    calibration, noise = facts["calibration"], facts["noise"]
    flagged = _lines(calibration["lines"]) if calibration["lines"] else "no flagged lines"
    used = calibration["used"] and f"; images by their reference: {_counts(calibration['used'])}"
    yield "calibration", ", ".join(filter(None, (calibration["mode"], flagged))) + (used or "")
    own = f"{_lines(noise['lines'])}, {noise['samples']} samples" if noise["lines"] else "no lines"
    named = f"; the header names the noise scan {noise['dependency']}"
    yield "noise", own + (named if noise["dependency"] else "")


def _verdict(facts: Facts) -> str:
    if facts["refusal"]:
        return f"would refuse it: {facts['refusal']}"
    lines = facts["lines"]
    verdict = "would take it" + (", with these warnings" if facts["warnings"] else "")
    if lines["checked"] < lines["total"]:
        verdict += f", by its first {lines['checked']} lines (--all checks the rest)"
    return f"{verdict}; spikes, motion and the error estimate show only when it runs"


def _series(series: Facts) -> Iterator[Row]:
    count, estimate = series["images"], series["largest_error_estimate"]
    parts = [
        series["role"],
        f"{count} image{'s' * (count != 1)} of {_grid(series)}",
        series["pixel_type"],
        *(f"{number} {name}s" for name, number in series["counters"].items()),
        series["orientation"] not in (None, "plain") and series["orientation"].replace("_", " "),
        estimate is not None and f"estimated error {'up to ' * (count > 1)}{100 * estimate:.1f} %",
    ]
    yield f"series {series['number']}", ", ".join(part for part in parts if part)
    for text, affected in series["warnings"].items():
        yield "  warning", f"on {affected} of {count}: {text}"


def _grid(space: Facts) -> str:
    def sides(values: Mapping[str, float | None]) -> str:
        return " x ".join("?" if value is None else f"{value:g}" for value in values.values())

    extent = space["field_of_view_mm"]
    return sides(space["matrix"]) + (f" over {sides(extent)} mm" if extent else "")


def _span(span: Mapping[str, int]) -> str:
    low, high = span["minimum"], span["maximum"]
    return str(low) if low == high else f"{low} to {high}"


def _counter(name: str, counter: Facts) -> str:
    """Empty for a counter that stays 0, as the header says it will."""
    stated = _span(counter.get("header", counter))
    if _span(counter) == stated == "0":
        return ""
    notes = []
    if counter["count"] <= counter["maximum"] - counter["minimum"]:
        notes.append(f"{counter['count']} values")
    if stated != _span(counter):
        notes.append(f"the header says {stated}")
    text = f"{name.removeprefix('kspace_encode_')} {_span(counter)}"
    return f"{text} ({', '.join(notes)})" if notes else text


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


def _lines(count: int) -> str:
    return f"{count} line{'s' * (count != 1)}"
