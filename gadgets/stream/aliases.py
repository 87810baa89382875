"""The operator's other names for configs, for clients whose config name cannot be changed."""

import fnmatch
import glob
from collections.abc import Container, Iterable

from gadgets.errors import ConfigError


def stem(name: str) -> str:
    """A config's name without its optional ending."""
    return name.strip().removesuffix(".xml")


class Aliases:
    """Rules as `NAME=CONFIG`, where a `*` in NAME stands for any text.

    Attributes:
        rules: each CONFIG as it was given, by its NAME without `.xml`.
    """

    def __init__(self, assignments: Iterable[str] = ()) -> None:
        self.rules: dict[str, str] = {}
        for assignment in assignments:
            name, _, target = (part.strip() for part in assignment.partition("="))
            if not (name and target):
                raise ConfigError(f"{assignment!r} is no alias; write --alias NAME=CONFIG")
            if self.rules.setdefault(stem(name), target) != target:
                raise ConfigError(f"the alias {name!r} is given two configs; keep one")

    def target(self, name: str, known: Container[str]) -> str | None:
        """What a name stands for. Patterns count in their order, and never hide a `known` name."""
        name = stem(name)
        if name in self.rules:
            return self.rules[name]
        if name in known:
            return None
        matching = (target for pattern, target in self.rules.items() if _matches(name, pattern))
        return next(matching, None)


def _matches(name: str, pattern: str) -> bool:
    only_stars = "*".join(map(glob.escape, pattern.split("*")))
    return fnmatch.fnmatchcase(name, only_stars)
