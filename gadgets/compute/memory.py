"""How much work a device takes at once, and what to do when a GPU's memory runs out."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")

_CPU_BATCH_BYTES = 64 << 20
# CUDA's libraries allocate outside torch's pool, and report a lack of memory in their own words.
_SIGNS = (
    "out of memory",
    "_ALLOC_FAILED",
    "CUFFT_INTERNAL_ERROR",
    "when calling `cublasCreate",
    "when calling `cusolverDnCreate",
)


def out_of_memory(error: BaseException) -> bool:
    """Whether `error` says that a GPU, or the memory pinned for one, is full."""
    if isinstance(error, torch.OutOfMemoryError):
        return True
    return isinstance(error, RuntimeError) and any(sign in str(error) for sign in _SIGNS)


def batch_size(device: torch.device, bytes_each: int) -> int:
    """How many images to take at once. On a CPU, only as many as stay in its cache."""
    if device.type != "cuda":
        return max(1, _CPU_BATCH_BYTES // bytes_each)
    unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return max(1, min(64, (torch.cuda.mem_get_info(device)[0] + unused) // (2 * bytes_each)))


def halving(work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]) -> list[Result]:
    """`work` on all items at once, or on halves of them while the GPU runs out of memory.

    The error of a single item that does not fit is raised.
    """
    try:
        return work(items)
    except RuntimeError as error:
        if len(items) == 1 or not out_of_memory(error):
            raise
    # Outside the handler, whose traceback still holds the failed batch's tensors.
    torch.cuda.empty_cache()
    half = len(items) // 2
    return halving(work, items[:half]) + halving(work, items[half:])
