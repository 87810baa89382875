"""Maps that later images of a slice may take, because they have the very same calibration data."""

import hashlib
from collections.abc import Callable, Iterable

from torch import Tensor

_MOST_BYTES = 128 << 20


class KnownMaps:
    """The latest maps of each slice. An image gets exactly the maps that it would have found."""

    def __init__(self) -> None:
        self._digests: dict[int, bytes] = {}
        self._maps: dict[int, Tensor] = {}

    def maps(
        self, slice_number: int, inputs: Iterable[Tensor], find: Callable[[], Tensor]
    ) -> Tensor:
        """What `find` returns, which must depend on nothing but the tensors `inputs`."""
        digest = _digest(inputs)
        if self._digests.get(slice_number) != digest:
            # Kept only once the data have come twice, so that other scans pay no memory.
            self._digests[slice_number] = digest
            self._maps.pop(slice_number, None)
            return find()
        if slice_number in self._maps:
            return self._maps[slice_number].clone()  # A later gadget may change its own.
        maps = find()
        if maps.nbytes + sum(kept.nbytes for kept in self._maps.values()) <= _MOST_BYTES:
            self._maps[slice_number] = maps.clone()
        return maps


def _digest(tensors: Iterable[Tensor]) -> bytes:
    digest = hashlib.sha256()
    for tensor in tensors:
        digest.update(f"{tensor.shape} {tensor.device}".encode())
        digest.update(tensor.numpy(force=True).tobytes())
    return digest.digest()
