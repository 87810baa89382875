"""Where the numerical gadgets run: on a GPU in batches, or on the CPU a core an image."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import torch
from torch import Tensor

from gadgets.compute.cores import keep_to_one_core, map_on_cores
from gadgets.errors import ConfigError, InputError
from gadgets.stream.gadget import Context, Gadget
from gadgets.stream.properties import Property

Item = TypeVar("Item")
Result = TypeVar("Result")

_CPU_BATCH_BYTES = 64 << 20


class CancelledError(Exception):
    """Unwinds work whose result nobody wants any more."""


def stop_if_cancelled(context: Context) -> None:
    if context.cancelled():
        raise CancelledError


def choose_device(wanted: str) -> torch.device:
    """The device for "auto", "cpu" or "cuda"."""
    available = wanted != "cpu" and torch.cuda.is_available()
    if wanted == "cuda" and not available:
        raise ConfigError(
            "device is cuda, but torch finds no GPU; use device=auto, or install a CUDA driver "
            "and a CUDA build of torch"
        )
    return torch.device("cuda" if available else "cpu")


class ComputeGadget(Gadget):
    """A gadget that keeps nothing between buffers and runs on the chosen device."""

    stateless = True

    device = Property(
        "auto",
        "Where to compute; auto takes a GPU if there is one.",
        choices=("auto", "cpu", "cuda"),
    )

    def start(self) -> None:
        keep_to_one_core()
        self.target = choose_device(self.device)

    def move(self, tensor: Tensor) -> Tensor:
        """`tensor` on this gadget's device; an upload is pinned and does not wait."""
        if tensor.device.type == "cpu" and self.target.type == "cuda":
            return tensor.pin_memory().to(self.target, non_blocking=True)
        return tensor.to(self.target)

    def stop_if_cancelled(self) -> None:
        stop_if_cancelled(self.context)

    def each(
        self, work: Callable[[Item], Result], items: Sequence[Item], spread: bool = False
    ) -> Iterator[Result]:
        """`work` on every item, in order; on the CPU as `map_on_cores` says."""

        def task(item: Item) -> Result:
            self.stop_if_cancelled()
            with torch.inference_mode():
                return work(item)

        if self.target.type != "cpu":
            return map(task, items)
        return map_on_cores(task, items, spread, scan=id(self.context.listener))


def batch_size(device: torch.device, bytes_each: int) -> int:
    """How many images to solve at once. On a CPU, only as many as stay in its cache."""
    if device.type != "cuda":
        return max(1, _CPU_BATCH_BYTES // bytes_each)
    unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return max(1, min(64, (torch.cuda.mem_get_info(device)[0] + unused) // (2 * bytes_each)))


def halving(work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]) -> list[Result]:
    """`work` on all items at once, or on halves of them while the GPU runs out of memory."""
    try:
        return work(items)
    except torch.OutOfMemoryError:
        if len(items) == 1:
            raise InputError(
                "one image does not fit in the GPU's memory; use device=cpu or fewer virtual coils"
            ) from None
    # Outside the handler, whose traceback still holds the failed batch's tensors.
    half = len(items) // 2
    return halving(work, items[:half]) + halving(work, items[half:])
