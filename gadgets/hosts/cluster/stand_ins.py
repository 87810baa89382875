"""The two gadgets that stand in for a run of stateless ones: one submits, the next collects.

Tasks wait between them in the runner's own channel, which keeps their order and lets those
under way finish when the input fails.
"""

import pickle
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from itertools import groupby
from typing import Protocol

from gadgets.hosts.cluster.task import Outcome, Work, pack
from gadgets.stream.bundles import Bundle
from gadgets.stream.chain import Node
from gadgets.stream.gadget import Gadget
from gadgets.stream.runner import GadgetError

_POLL_SECONDS = 0.2


class Workers(Protocol):
    """What the gadgets need of a cluster."""

    def submit(self, packed: bytes) -> Future[bytes]: ...

    def threads(self) -> int:
        """How many tasks it can run at once. Raises if it can no longer run any."""


class _Flight:
    """One scan's tasks that are submitted and not yet collected."""

    #: The scheduler holds each task's input until it is done, to give it to another worker.
    MAX_BYTES = 1 << 30

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self._sizes: dict[Future[bytes], int] = {}
        self._changed = threading.Condition()
        self._over = False

    def launch(self, packed: bytes, cancelled: Callable[[], bool]) -> Future[bytes] | None:
        """Submit once there is room: a task running and one waiting for each worker thread."""
        while not (cancelled() or self._over):
            most = max(1, 2 * self.workers.threads())
            with self._changed:
                if len(self._sizes) >= most or sum(self._sizes.values()) >= self.MAX_BYTES:
                    self._changed.wait(_POLL_SECONDS)
                elif not self._over:
                    task = self.workers.submit(packed)
                    self._sizes[task] = len(packed)
                    return task
        return None

    def land(self, task: Future[bytes]) -> None:
        with self._changed:
            del self._sizes[task]
            self._changed.notify()

    def cancel(self) -> None:
        with self._changed:
            self._over = True
            for task in self._sizes:
                task.cancel()
            self._changed.notify()


class _Submit(Gadget):
    handles = (object, Bundle)

    def __init__(self, nodes: Sequence[Node], flight: _Flight) -> None:
        super().__init__()
        self._flight = flight
        self._steps = [(node.name, node.classname, dict(node.values)) for node in nodes]
        self._wanted = tuple(kind for node in nodes for kind in node.gadget.handles)

    def process(self, message: object) -> Iterable[object]:
        if not isinstance(message, (Bundle, *self._wanted)):
            return [message]
        scan = self.context
        packed = pack(Work(self._steps, scan.header, message, scan.peer, scan.prewhitened))
        task = self._flight.launch(packed, self.context.cancelled)
        return [task] if task else []


class _Collect(Gadget):
    handles = (Future,)

    def __init__(self, flight: _Flight) -> None:
        super().__init__()
        self._flight = flight

    def process(self, task: Future[bytes]) -> Iterable[object]:
        while not wait([task], _POLL_SECONDS).done:
            if self.context.cancelled():
                return []
            self._flight.workers.threads()
        self._flight.land(task)
        outcome: Outcome = pickle.loads(task.result())
        for kind, fields in outcome.events:
            self.context.listener(kind, fields)
        if outcome.failure is not None:
            raise GadgetError(f"on a worker, {outcome.failure}")
        return outcome.messages

    def stop(self) -> None:
        self._flight.cancel()


def _on_the_host(node: Node) -> Node:
    """`node` told that the gadgets after it use no GPU here, so that it uploads nothing."""
    later = (
        replace(each, values={**each.values, "device": "cpu"})
        if each.gadget.stateless and "device" in each.gadget.properties()
        else each
        for each in node.later
    )
    return replace(node, later=tuple(later))


def farm_out(nodes: Sequence[Node], workers: Workers) -> Mapping[str, Gadget]:
    """One scan's gadgets, with each run of stateless ones replaced by a task a message."""
    chain: dict[str, Gadget] = {}
    runs = 0
    for stateless, group in groupby(nodes, key=lambda node: node.gadget.stateless):
        if stateless:
            runs += 1
            number, flight = runs if runs > 1 else "", _Flight(workers)
            chain[f"(submit{number})"] = _Submit(list(group), flight)
            chain[f"(cluster{number})"] = _Collect(flight)
        else:
            chain.update({node.name: _on_the_host(node).build() for node in group})
    return chain
