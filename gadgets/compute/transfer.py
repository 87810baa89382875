"""Moves tensors between devices, with a bound on the host memory that is pinned for it."""

import dataclasses
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor

from gadgets.compute.memory import out_of_memory

Message = TypeVar("Message")

# torch keeps pinned blocks for good, and uses one again once its copy is done. So the pieces that
# are under way at a time, in the whole process, bound what is pinned.
PIECE_BYTES, PIECES = 16 << 20, 4

_lock = threading.Lock()
_under_way: deque[Any] = deque()  # an event behind each piece


def moved(tensor: Tensor, device: torch.device) -> Tensor:
    """`tensor` on `device`. An upload returns before its last pieces have arrived."""
    if device.type != "cuda" or not tensor.is_cpu or not tensor.numel():
        return tensor.to(device)
    # In the order of memory, so that pieces are whole blocks and the layout stays.
    order = sorted(range(tensor.dim()), key=tensor.stride, reverse=True)
    source = tensor.permute(order)
    result = torch.empty(source.shape, dtype=source.dtype, device=device)
    with torch.cuda.device(device):  # or pinning would open a context on the first GPU
        for piece, place in _pieces(source, result):
            _send(piece, place)
    return result.permute([order.index(axis) for axis in range(tensor.dim())])


def with_moved(message: Message, names: tuple[str, ...], device: torch.device) -> Message:
    """The dataclass `message` with the tensors of these fields on `device`."""
    fields = {name: getattr(message, name) for name in names}
    changes = {name: moved(value, device) for name, value in fields.items() if value is not None}
    return dataclasses.replace(message, **changes)  # type: ignore[type-var]


def _pieces(source: Tensor, result: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    if source.nbytes <= PIECE_BYTES:
        yield source, result
    elif count := PIECE_BYTES // source[0].nbytes:
        yield from zip(source.split(count), result.split(count), strict=True)
    else:
        for part, place in zip(source, result, strict=True):
            yield from _pieces(part, place)


def _send(piece: Tensor, place: Tensor) -> None:
    with _lock:
        if len(_under_way) >= PIECES:
            _under_way.popleft().synchronize()
        try:
            pinned = torch.empty(piece.shape, dtype=piece.dtype, pin_memory=True)
        except RuntimeError as error:
            if not out_of_memory(error):
                raise
            place.copy_(piece)  # The host has no more to pin, which only costs a wait.
            return
        place.copy_(pinned.copy_(piece), non_blocking=True)
        _under_way.append(torch.cuda.current_stream().record_event())
