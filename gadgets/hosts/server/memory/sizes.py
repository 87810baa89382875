"""Amounts of memory as people write them, and the amount that a server takes by itself."""

import re

from gadgets.errors import ConfigError
from gadgets.hosts.connection.machine import memory_limit
from gadgets.mrd.binary import MEBIBYTE

#: Python, torch and the weights.
_PROGRAM_BYTES = 400 * MEBIBYTE
_SHARE = 0.75
_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?\s*", re.IGNORECASE)


def default_budget() -> int:
    """Three quarters of what the machine or the container has left beside the program."""
    return max(int(_SHARE * (memory_limit() - _PROGRAM_BYTES)), 32 * MEBIBYTE)


def parse_size(text: str) -> int:
    """The bytes in `8G`, `1.5GiB` or `500 MB`. All units count in powers of 1024."""
    found = _SIZE.fullmatch(text[:40])
    size = float(found[1]) * 1024 ** " kmgt".index((found[2] or " ").lower()) if found else 0
    if size < MEBIBYTE:
        raise ConfigError(f"--memory cannot be {text!r}; give a size with its unit, such as 8G")
    return int(size)


def in_words(size: float) -> str:
    """Bytes for a message."""
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / MEBIBYTE:.0f} MiB"
