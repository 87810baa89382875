"""Makes other people's text safe for a terminal."""


def one_line(text: object) -> str:
    """The text on one line, with escape codes and other control characters made visible."""
    return "".join(
        character if character.isprintable() else ascii(character)[1:-1]
        for character in " ".join(str(text).split())
    )
