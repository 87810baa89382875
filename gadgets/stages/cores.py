"""Shares torch's CPU threads among the gadgets of all scans in the process.

An image is too small to keep several threads busy, and gadgets that each start a full team of
threads stall one another. So tasks get a core each, and only a lone task gets them all.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")

#: torch's thread count when the gadgets were imported; OMP_NUM_THREADS sets it.
CORE_COUNT = torch.get_num_threads()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run this thread's torch operations on `count` threads."""
    torch.get_num_threads()  # A thread's first call resets its count, so it must come first.
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(CORE_COUNT)  # The last value is also the default of new threads.


def map_on_cores(
    work: Callable[[Item], Result], items: Sequence[Item], spread: bool
) -> Iterator[Result]:
    """`work` on every item, in order. With `spread`, a lone item may use every core.

    Eigenvectors change visibly with the number of threads, so work that needs them must not
    spread: its image would depend on how busy the machine was.
    """
    pool = _pool(os.getpid())
    pending: deque[Future[Result]] = deque()
    for item in items:
        pending.append(pool.submit(work, item, alone=spread and len(items) == 1))
        # Only a few are queued ahead, so that another scan's work is not kept waiting.
        if len(pending) > CORE_COUNT:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class _Pool:
    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(CORE_COUNT, thread_name_prefix="csmri-core")
        self._lock = threading.Lock()
        self._unfinished = 0

    def submit(self, work: Callable[[Item], Result], item: Item, alone: bool) -> Future[Result]:
        with self._lock:
            self._unfinished += 1
        return self._executor.submit(self._run, work, item, alone)

    def _run(self, work: Callable[[Item], Result], item: Item, alone: bool) -> Result:
        try:
            with threads(CORE_COUNT if alone and self._unfinished == 1 else 1):
                return work(item)
        finally:
            with self._lock:
                self._unfinished -= 1


@cache
def _pool(process: int) -> _Pool:
    """The pool of the process with this id; threads do not survive a fork."""
    return _Pool()
