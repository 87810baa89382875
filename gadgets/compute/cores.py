"""Shares torch's CPU threads among the gadgets of all scans in the process.

An image is too small to keep several threads busy, and gadgets that each start a full team of
threads stall one another. So tasks get a core each, and only a lone task gets them all.

Lone tasks always run in the same thread. Once two threads have each had a team, even an idle one,
OpenMP deems the cores oversubscribed and sleeps between operations, which doubles a slice's time.

The solver's tasks are the long ones, and the only ones that may spread. The others have threads of
their own: queued behind it, they would prepare too few slices to keep all its cores busy.

A task cannot be interrupted, and may take minutes. So a scan that finds every core taken by other
scans gets one more thread of its own, and the system shares the time among them.
"""

import os
import threading
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch

from gadgets.stream.runner import THREAD_PREFIX

Item = TypeVar("Item")
Result = TypeVar("Result")

#: torch's thread count when the gadgets were imported; OMP_NUM_THREADS sets it.
CORE_COUNT = torch.get_num_threads()


def _on_cores(count: int, work: Callable[[Item], Result], item: Item) -> Result:
    torch.get_num_threads()  # A thread's first call resets its count, so it must come first.
    torch.set_num_threads(count)
    try:
        return work(item)
    finally:
        torch.set_num_threads(CORE_COUNT)  # The last value is also the default of new threads.


def keep_to_one_core() -> None:
    """Run torch on one core from now on, if this thread is a gadget's own."""
    if threading.current_thread().name.startswith(THREAD_PREFIX):
        torch.get_num_threads()
        torch.set_num_threads(1)
        # From another thread, this restores only the default of new threads.
        restore = threading.Thread(target=torch.set_num_threads, args=(CORE_COUNT,))
        restore.start()
        restore.join()


def map_on_cores(
    work: Callable[[Item], Result], items: Sequence[Item], spread: bool, scan: Hashable = None
) -> Iterator[Result]:
    """`work` on every item, in order. With `spread`, a lone item may use every core.

    `scan` is anything that the calls of one scan have in common.

    Eigenvectors change visibly with the number of threads, so work that needs them must not
    spread: its image would depend on how busy the machine was.
    """
    pool = _pool(os.getpid())
    pending: deque[Future[Result]] = deque()
    for item in items:
        pending.append(pool.submit(work, item, scan, spread, alone=spread and len(items) == 1))
        # Only a few are queued ahead, so that another scan's work is not kept waiting.
        if len(pending) > CORE_COUNT:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def share_with_helper(work: Callable[[Item], None], items: Sequence[Item]) -> None:
    """`work` on every item, half of them in a second thread.

    This is for taking input in, which must not queue behind the solver's tasks in the pool.
    """

    def each(part: Sequence[Item]) -> None:
        for item in part:
            work(item)

    if len(items) < 2 or CORE_COUNT < 2:
        each(items)
        return
    with ThreadPoolExecutor(1, thread_name_prefix="csmri-helper") as helper:
        other_half = helper.submit(_on_cores, 1, each, items[1::2])
        each(items[::2])
        other_half.result()


class _Pool:
    def __init__(self) -> None:
        self._solving = ThreadPoolExecutor(CORE_COUNT, thread_name_prefix="csmri-core")
        self._preparing = ThreadPoolExecutor(CORE_COUNT, thread_name_prefix="csmri-ahead")
        self._team = ThreadPoolExecutor(1, thread_name_prefix="csmri-team")
        self._lock = threading.Lock()
        self._unfinished: Counter[Hashable] = Counter()  # by scan
        self._lanes: dict[Hashable, ThreadPoolExecutor] = {}
        # Kept for the next scan: a server grew with every thread that computed and then ended.
        self._idle_lanes: list[ThreadPoolExecutor] = []

    def submit(
        self, work: Callable[[Item], Result], item: Item, scan: Hashable, spread: bool, alone: bool
    ) -> Future[Result]:
        with self._lock:
            executor = self._solving if spread else self._preparing
            if self._unfinished.total() - self._unfinished[scan] >= CORE_COUNT:
                if scan not in self._lanes:
                    self._lanes[scan] = self._free_lane()
                executor = self._lanes[scan]
            self._unfinished[scan] += 1
            return executor.submit(self._run, work, item, scan, alone)

    def _run(
        self, work: Callable[[Item], Result], item: Item, scan: Hashable, alone: bool
    ) -> Result:
        try:
            with self._lock:
                alone = alone and self._unfinished.total() == 1
            if alone:
                return self._team.submit(_on_cores, CORE_COUNT, work, item).result()
            return _on_cores(1, work, item)
        finally:
            with self._lock:
                self._unfinished[scan] -= 1
                if not self._unfinished[scan]:
                    del self._unfinished[scan]
                    if lane := self._lanes.pop(scan, None):
                        self._idle_lanes.append(lane)

    def _free_lane(self) -> ThreadPoolExecutor:
        if self._idle_lanes:
            return self._idle_lanes.pop()
        return ThreadPoolExecutor(1, thread_name_prefix="csmri-lane")


@cache
def _pool(process: int) -> _Pool:
    """The pool of the process with this id; threads do not survive a fork."""
    return _Pool()
