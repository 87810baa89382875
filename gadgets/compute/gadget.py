"""Where the numerical gadgets run: on a GPU in batches, or on the CPU a core an image."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import torch
from torch import Tensor

from gadgets.compute.cores import keep_to_one_core, map_on_cores
from gadgets.compute.devices import CPU, Lease
from gadgets.compute.memory import out_of_memory
from gadgets.compute.naming import DeviceProperty
from gadgets.compute.transfer import moved
from gadgets.stream.gadget import Context, Gadget

Item = TypeVar("Item")
Result = TypeVar("Result")


class CancelledError(Exception):
    """Unwinds work whose result nobody wants any more."""


def stop_if_cancelled(context: Context) -> None:
    if context.cancelled():
        raise CancelledError


def scan_of(context: Context) -> int:
    """What the gadgets of one scan have in common, while it runs."""
    return id(context.listener)


class ComputeGadget(Gadget):
    """A gadget that keeps nothing between buffers and runs on the chosen device."""

    stateless = True

    device = DeviceProperty(
        "Where to compute. auto takes a GPU that works, or else the CPU; auto and cuda spread "
        "scans over the GPUs."
    )

    _lease: Lease | None = None
    _said_full = False

    def start(self) -> None:
        keep_to_one_core()
        self._lease = Lease(self.device, scan_of(self.context))
        #: Where the work at hand runs: the CPU, while it takes over from a GPU that is full.
        self.target = self._lease.device

    def stop(self) -> None:
        if self._lease:
            self._lease.release()

    def process_batch(self, messages: Sequence[Any]) -> Iterator[object]:
        """`compute`, on fewer messages at once and at last on the CPU if a GPU is too small."""
        if self.target.type != "cuda":
            yield from self.compute(messages)
        elif not (yield from self._attempt(messages)):
            torch.cuda.empty_cache()
            if half := len(messages) // 2:
                yield from self.process_batch(messages[:half])
                yield from self.process_batch(messages[half:])
                return
            self._warn_full()
            gpu, self.target = self.target, CPU
            try:
                yield from self.compute(messages)
            finally:
                self.target = gpu

    def compute(self, messages: Sequence[Any]) -> Iterable[object]:
        """The work of `process_batch`, on `target`. It may be asked for again after a failure."""
        return super().process_batch(messages)

    def _attempt(self, messages: Sequence[Any]) -> Generator[object, None, bool]:
        """Whether the GPU had room. If not, nothing has been yielded or reported."""
        results: deque[object] = deque()
        events: list[tuple[str, dict[str, Any]]] = []
        context = self.context
        self.context = replace(context, listener=lambda *event: events.append(event))
        try:
            with torch.cuda.device(self.target):
                results.extend(self.compute(messages))
        except Exception as error:
            if out_of_memory(error):
                events.clear()
                return False
            yield from results  # The buffers before a bad one still get their images.
            raise
        finally:
            self.context = context
            for event in events:
                context.listener(*event)
        while results:
            yield results.popleft()
        return True

    def _warn_full(self) -> None:
        if not self._said_full:
            self._said_full = True
            self.context.warn(
                f"{self.target} has too little free memory for {type(self).__name__}, so the CPU "
                "takes over what does not fit; free the GPU, or keep fewer virtual coils"
            )

    def move(self, tensor: Tensor) -> Tensor:
        """`tensor` on this gadget's device."""
        return moved(tensor, self.target)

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
        return map_on_cores(task, items, spread, scan=scan_of(self.context))
