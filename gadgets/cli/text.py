"""Makes other people's text safe for a terminal."""

from collections.abc import Mapping
from typing import TextIO


def one_line(text: object) -> str:
    """The text on one line, with escape codes and other control characters made visible."""
    return "".join(
        character if character.isprintable() else ascii(character)[1:-1]
        for character in " ".join(str(text).split())
    )


def print_facts(facts: Mapping[str, str], file: TextIO | None = None) -> None:
    """A summary, as one line for each name and its text."""
    for name, text in facts.items():
        print(f"{name + ':':<16}{one_line(text)}", file=file)
