"""Lengths at which an FFT is fast."""

import math


def fast_size(least: int) -> int:
    """The smallest length from `least` on that is a multiple of 8 with no prime factor above 7."""
    size = 8 * math.ceil(least / 8)
    while 210**12 % size:
        size += 8
    return size
