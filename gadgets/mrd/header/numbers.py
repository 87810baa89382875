"""Numbers as people and other locales write them: `3,5`, `1 024`, `5 ms`, `25.6 cm`."""

import math
import re
from collections.abc import Mapping

#: How many of a field's own unit each of these is.
Units = Mapping[str, float]

MILLIMETRES: Units = {"mm": 1, "cm": 10, "m": 1e3, "um": 1e-3, "µm": 1e-3, "μm": 1e-3}
MILLISECONDS: Units = {"ms": 1, "msec": 1, "s": 1e3, "sec": 1e3, "us": 1e-3, "µs": 1e-3, "μs": 1e-3}
HERTZ: Units = {"hz": 1, "khz": 1e3, "mhz": 1e6}
DEGREES: Units = {"°": 1, "deg": 1, "degree": 1, "degrees": 1, "rad": 180 / math.pi}
TESLA: Units = {"t": 1, "tesla": 1, "mt": 1e-3}
KILOGRAMS: Units = {"kg": 1, "g": 1e-3, "lb": 0.45359237, "lbs": 0.45359237}
METRES: Units = {"m": 1, "cm": 1e-2, "mm": 1e-3}
NO_UNIT: Units = {}

_LONGEST = 400  # characters; C's "%f" writes any double in fewer
_QUANTITY = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(e[+-]?\d+)? ?(\D*)", re.ASCII)
_PLAIN = re.compile(r"\d*[.,]?\d*")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


def read_number(text: str, units: Units = NO_UNIT) -> float | None:
    """The finite number that `text` stands for; None unless there is just one reading.

    A single point is the decimal point, as the schema has it. A single comma is one too, except in
    `1,024`, where it may as well part the thousands.
    """
    tidy = " ".join(text.lower().replace("−", "-").replace("’", "'").split())
    if len(tidy) > _LONGEST or not (parts := _QUANTITY.fullmatch(tidy)):
        return None
    sign, digits, exponent, unit = parts.groups("")
    plain, grouped = _PLAIN.fullmatch(digits), _GROUPED.fullmatch(digits)
    if not (plain or grouped) or (plain and grouped and "," in digits):
        return None
    if grouped and not plain:
        digits = digits.replace(grouped[1], "")
    value = float(sign + digits.replace(",", ".") + exponent)
    value *= units.get(unit, math.nan) if unit else 1
    return value if math.isfinite(value) else None
