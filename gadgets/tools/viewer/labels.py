"""What images and their figures are called, wherever people read of them."""

from collections.abc import Sequence

import numpy as np

from gadgets.mrd.messages import IMAGE_COUNTERS, Image


def counters(image: Image) -> tuple[int, ...]:
    """What tells the image from the others of its series."""
    return tuple(int(image.header[name]) for name in IMAGE_COUNTERS)


def label(image: Image) -> str:
    """Such as `slice 3, repetition 1`. Counters that are zero go without saying."""
    named = zip(IMAGE_COUNTERS, counters(image), strict=True)
    return ", ".join(f"{name} {value}" for name, value in named if value or name == "slice")


def some_of(labels: Sequence[str], total: int) -> str:
    """The first labels of `total`, and how many go unnamed."""
    rest = total - len(labels)
    return "; ".join(labels) + (f"; and {rest} more" if rest else "")


def percent(share: float) -> str:
    """Such as `4.2 %`, or two digits of a share too small for that."""
    return f"{100 * share:.1f} %" if share >= 0.001 else f"{100 * share:.2g} %"


def spread(shares: Sequence[float], labels: Sequence[str]) -> str:
    """One share, or the worst of many with its image, and their median."""
    worst = int(np.argmax(shares))
    if len(shares) == 1:
        return percent(shares[0])
    median = percent(float(np.median(shares)))
    return f"at most {percent(shares[worst])} ({labels[worst]}), median {median}"
