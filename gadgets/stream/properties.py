"""Gadget properties: declared once, then used by XML, `--set`, `csmri gadgets` and the docs."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar, overload

from gadgets.errors import ConfigError

Value = TypeVar("Value", bool, int, float, str)

_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def suggest(name: str, known: Iterable[str], ending: str = "") -> str:
    """The cure for an unknown name: the nearest known one, `ending` aside, or else all of them."""
    by_stem = {candidate.removesuffix(ending).lower(): candidate for candidate in known}
    stem = name[:80].removesuffix(ending).lower()
    nearest = difflib.get_close_matches(stem, by_stem, n=1, cutoff=0.55)
    if nearest:
        return f"did you mean '{by_stem[nearest[0]]}'?"
    return "choose from: " + (", ".join(sorted(by_stem.values())) or "(none)")


@dataclass
class Property(Generic[Value]):
    """A setting of a gadget. Its type is that of its default.

    Attributes:
        local: the value names a path, so a remote client may set it only to one of
            `remote_choices`.
    """

    default: Value
    help: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    local: bool = False
    remote_choices: tuple[str, ...] = ()

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, gadget: None, owner: type) -> Self: ...
    @overload
    def __get__(self, gadget: object, owner: type) -> Value: ...
    def __get__(self, gadget: object, owner: type) -> Any:
        return self if gadget is None else self.default

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        kinds = {bool: "true or false", int: "an integer", float: "a number", str: "text"}
        lower = "" if self.minimum is None else f" from {self.minimum:g}"
        upper = "" if self.maximum is None else f" up to {self.maximum:g}"
        return kinds[type(self.default)] + lower + upper

    def parse(self, given: object) -> Value:
        """The checked value of text or of a Python value."""
        try:
            value: Value = self._convert(str(given).strip())
        except (KeyError, ValueError):
            shown = given[:80] if isinstance(given, str) else given
            raise ConfigError(f"{self.name} cannot be {shown!r}; give {self.allowed}") from None
        return value

    def _convert(self, text: str) -> Any:
        if isinstance(self.default, bool):
            return _TRUTH[text.lower()]
        if isinstance(self.default, str):
            by_lower_case = {choice.lower(): choice for choice in self.choices}
            return by_lower_case[text.lower()] if self.choices else text
        number = float(text)
        lowest = -math.inf if self.minimum is None else self.minimum
        highest = math.inf if self.maximum is None else self.maximum
        whole = isinstance(self.default, int)
        if not (math.isfinite(number) and lowest <= number <= highest) or (whole and number % 1):
            raise ValueError(text)
        return int(number) if whole else number
