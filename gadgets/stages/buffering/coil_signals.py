"""One coil signal for each slice, so that its images share a compression and a phase reference."""

from collections import defaultdict

import numpy as np
from torch import Tensor

from gadgets.stages.buffering.geometry import is_near

_MOST_SIGNAL_BYTES = 1 << 30
_MOST_PLACES = 64  # under one slice counter


class CoilSignals:
    """Gives all images of a slice the coil signal of its first."""

    def __init__(self) -> None:
        # By slice and channel count. One slice counter may cover several places.
        self._first: dict[tuple[int, int], list[tuple[np.void, Tensor]]] = defaultdict(list)
        self._bytes = 0

    def shared(self, line: np.void, own: Tensor | None) -> Tensor | None:
        """The signal for the buffer with this `line`, whose own data give `own`."""
        if own is None:
            return None
        known = self._first[int(line["idx"]["slice"]), len(own)]
        for other, signal in known:
            if is_near(line, other, in_plane=False):
                return signal
        if len(known) < _MOST_PLACES and self._bytes < _MOST_SIGNAL_BYTES:
            known.append((line, own))
            self._bytes += own.nbytes
        return own
