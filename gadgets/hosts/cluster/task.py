"""What a Dask worker does with one message. The scheduler imports this too, so it stays light."""

import io
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gadgets
from gadgets.errors import CsmriError
from gadgets.stream.bundles import Bundle, must_open, process_parts
from gadgets.stream.gadget import Context
from gadgets.stream.registry import find_gadget
from gadgets.stream.runner import blame


@dataclass
class Work:
    """A message, and the gadgets to pass it through as (name, class name, properties)."""

    steps: list[tuple[str, str, dict[str, Any]]]
    header: Any
    message: object
    peer: str = ""
    prewhitened: bool = False


@dataclass
class Outcome:
    """What the gadgets yielded and reported, and the words of their failure if there was one."""

    messages: list[object] = field(default_factory=list)
    events: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    failure: str | None = None


def _tensor(array: Any) -> Any:
    import torch

    return torch.from_numpy(array if array.flags.writeable else array.copy())


class _Packer(pickle.Pickler):
    """Sends tensors as plain arrays: each side has its own devices, and a view only its part."""

    def reducer_override(self, value: Any) -> Any:
        torch = sys.modules.get("torch")
        if torch is not None and isinstance(value, torch.Tensor):
            return _tensor, (value.numpy(force=True),)
        return NotImplemented


def pack(value: Work | Outcome) -> bytes:
    """Bytes that the scheduler passes on unopened. Only this process and its cluster make them."""
    packed = io.BytesIO()
    _Packer(packed, protocol=5).dump(value)
    return packed.getvalue()


def release() -> str:
    """The version of csmri-gadgets in the process that calls this."""
    return gadgets.__version__


def _cancellation() -> Callable[[], bool]:
    """Tells whether the running task was given up. Dask only marks it, and lets it run on."""
    from distributed import get_worker

    try:
        worker = get_worker()
    except ValueError:
        return lambda: False
    task, given_up = worker.state.tasks.get(worker.get_current_task()), False

    def cancelled() -> bool:
        nonlocal given_up
        given_up = given_up or (task is not None and task.state == "cancelled")
        return given_up

    return cancelled


def perform(wanted_release: str, packed: bytes) -> bytes:
    """One task: packed `Work` in, a packed `Outcome` out. It is safe to run twice."""
    if release() != wanted_release:  # a worker may join after the cluster was checked
        raise CsmriError(
            f"a worker has csmri-gadgets {release()}, not {wanted_release}; "
            "install the same version on every machine"
        )
    work: Work = pickle.loads(packed)
    outcome = Outcome([work.message])
    context = Context(
        work.header,
        lambda kind, fields: outcome.events.append((kind, fields)),
        _cancellation(),
        work.peer,
        work.prewhitened,
    )
    for name, classname, values in work.steps:
        waiting, outcome.messages = outcome.messages, []
        try:
            gadget = find_gadget(classname)(**values)
            gadget.context = context
            try:
                gadget.start()
                for message in waiting:
                    if isinstance(message, Bundle) and must_open(gadget, message):
                        outcome.messages += process_parts(gadget, message)
                        continue
                    handled = isinstance(message, gadget.handles)
                    outcome.messages += gadget.process_batch([message]) if handled else [message]
            finally:
                gadget.stop()
        except Exception as error:
            outcome = Outcome([], outcome.events, str(blame(name, error)))
        if context.cancelled():
            from distributed import Reschedule

            raise Reschedule  # Dask may want the task again, and must not get half a result.
        if outcome.failure is not None:
            break
    return pack(outcome)
