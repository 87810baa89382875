"""Reads the certificate from an image's meta, which another server may have written or left out."""

import math
from itertools import pairwise

from gadgets.mrd.messages import Image, Meta

#: By how much of its value an energy may seem to rise, since it is summed and printed in rounding.
_ENERGY_ROUNDING = 1e-6


def _numbers(meta: Meta, name: str) -> list[float]:
    def number(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return math.nan

    return [number(text) for text in meta.get(name, ())]


def role(image: Image) -> str:
    """`reconstruction`, or which kind of companion."""
    return next(iter(image.meta.get("CSMRI_Role", ())), "reconstruction")


def error_estimate(meta: Meta) -> float | None:
    """The estimated error as a share (0.04 is 4 %), if the image has one."""
    found = _numbers(meta, "CSMRI_ErrorEstimate")
    return found[0] if found and 0 <= found[0] < math.inf else None


def energy_curve(meta: Meta) -> tuple[list[float], list[bool]]:
    """Φ at the start and after each iteration, and whether each took the network's step."""
    accepted = [text.strip() == "1" for text in meta.get("CSMRI_Accepted", ())]
    return _numbers(meta, "CSMRI_Energy"), accepted


def network_steps(meta: Meta) -> list[bool]:
    """Which of the network's steps were accepted; empty where no network ran."""
    if meta.get("CSMRI_Weights") == ["none"] or meta.get("CSMRI_StopReason") == ["fully_sampled"]:
        return []
    return energy_curve(meta)[1]


def energy_rises(energy: list[float]) -> bool:
    """Whether a curve breaks the certificate's promise. What is not a number does."""
    return not all(b <= a + _ENERGY_ROUNDING * abs(a) for a, b in pairwise(energy))
