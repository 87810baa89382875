"""Facts are JSON values, from which the text is made. They name no patient."""

import math
from collections.abc import Iterable
from typing import Any

from gadgets.mrd.header import Header
from gadgets.mrd.meta import as_number

Facts = dict[str, Any]

#: Of the JSON that `--json` prints. Adding a key does not change it.
VERSION = 1


def axes(values: Iterable[float]) -> dict[str, float | None]:
    """Sizes along x, y and z, by name."""
    rounded = (round(value, 3) if math.isfinite(value) else None for value in values)
    return dict(zip("xyz", rounded, strict=True))


def scanner(header: Header) -> Facts:
    """Where and how the scan was made."""
    tesla = as_number(header.system.get("systemFieldStrength_T", ""), 0)
    return {
        "vendor": header.system.get("systemVendor"),
        "model": header.system.get("systemModel"),
        "field_strength_t": tesla or None,
        "protocol": header.measurement.get("protocolName"),
    }
