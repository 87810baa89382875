"""The least progress that a message must make, in either direction."""

#: Bytes a second. A message that moves more slowly runs out of time.
MINIMUM_RATE = 16_384
#: How often a blocked thread looks at its deadline, in seconds.
TICK = 0.2


def earned(deadline: float, count: int, latest: float) -> float:
    """`deadline`, pushed back for `count` bytes that have moved, but not past `latest`."""
    return min(deadline + count / MINIMUM_RATE, latest)
