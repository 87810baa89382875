"""The text that peers send each other: telling an error from chat, and showing it safely."""

import re

from gadgets.mrd import wire

# Gadgetron writes "[location] ERROR: reason"; python-ismrmrd-server and we, "ERROR    reason".
_ERROR = re.compile(r"\s*(?:\[.*?\]\s*)?(?:ERROR|CRITICAL)\b[:\s]*")
_WARNING = re.compile(r"\s*(?:\[.*?\]\s*)?WARNING\b[:\s]*")


def reported_error(reply: wire.Message) -> str | None:
    """The reason, if the reply is a server's error."""
    if isinstance(reply, wire.Text) and (prefix := _ERROR.match(reply.text)):
        return reply.text[prefix.end() :]
    return reply.text if isinstance(reply, wire.Failure) else None


def reported_warning(reply: wire.Text) -> str | None:
    """The warning, if the text is a server's."""
    prefix = _WARNING.match(reply.text)
    return printable(reply.text[prefix.end() :]) if prefix else None


def printable(text: str, length: int = 2000) -> str:
    """A peer's text as one line that is safe in a terminal or a log."""
    line = " ".join(text[:length].split())
    return "".join(character if character.isprintable() else "?" for character in line)
