"""The built-in cases for repetitions that are solved together. Only our own chain has that."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from gadgets.tools.verify.cases import Case, Chain, Expectations, Input

_COUPLED: dict[str, object] = {"IterativeRecon.temporal": "repetition"}


def dynamic_cases(scan: Mapping[str, object], good: Expectations) -> Iterator[Case]:
    """`scan` holds the settings of a small simulation."""
    yield Case(
        "dynamic/windows",
        "28 real-time frames, which take two overlapping windows",
        Input(simulate={**scan, "form": "real_time", "repetitions": 28}),
        Chain(settings=_COUPLED),
        replace(good, latency=60.0),
    )
    yield Case(
        "dynamic/spokes",
        "golden-angle spokes, cut into frames of 13",
        Input(simulate={**scan, "form": "real_time_radial", "repetitions": 12, "acceleration": 8}),
        Chain(settings=_COUPLED | {"AcquisitionBuffer.spokes_per_frame": 13}),
        replace(good, latency=60.0),
    )
