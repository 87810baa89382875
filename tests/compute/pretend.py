"""GPUs that are not there: CPU memory, marked as theirs, under the rules that CUDA's tensors obey.

Unlike meta tensors these have values, so a whole chain runs. That shows where tensors are, when the
host would wait, and what a full GPU does to our code. It shows nothing of CUDA's own arithmetic.
"""

import threading
import weakref
from collections import Counter, deque
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from gadgets.compute import devices, transfer
from gadgets.stream.runner import THREAD_PREFIX

CPU = torch.device("cpu")
# What makes the host wait for a GPU, besides a download and indexing by a mask.
_WAITS = {"item", "tolist", "nonzero", "__bool__", "__int__", "__float__", "__index__"}
_WAITS |= {"linalg_eigh", "linalg_eigvalsh", "linalg_inv"}
# What may take tensors of several devices.
_MIXING = {"copy_", "to", "_parse_to", "__set__", "_has_compatible_shallow_copy_type"}


def _home(tensor):
    return getattr(tensor.untyped_storage(), "gpu", CPU)


def _tensors(*values):
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Tensor)]


class Gpus:
    """Attributes:
    broken: the error that each GPU, by index, raises at any allocation.
    room: the bytes that each has.
    refuses: gets an operation's name, and may return an error for its allocation.
    work: counts the operations by device, thread and name.
    """

    def __init__(self, count):
        self.count, self.broken, self.room = count, {}, 1 << 32
        self.refuses = lambda name: None
        self.work, self.used, self.waits = Counter(), Counter(), 0
        self.pinned, self.most_pinned, self.can_pin = deque(), 0, True

    def operations(self, gadget="", name="", device=None):
        return sum(
            count
            for (where, thread, what), count in self.work.items()
            if gadget in thread and name in what and device in (None, str(where))
        )

    def allocate(self, tensor, device, name):
        storage = tensor.untyped_storage()
        if device.index in self.broken:
            raise self.broken[device.index]
        if error := self.refuses(name):
            raise error
        if self.used[device] + storage.nbytes() > self.room:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        storage.gpu = device
        self.used[device] += storage.nbytes()
        weakref.finalize(storage, self.used.subtract, {device: storage.nbytes()})

    def pin(self, tensor):
        if not self.can_pin:
            raise RuntimeError("CUDA error: out of memory")
        self.pinned.append(tensor.nbytes)  # until the host has waited for its copy
        self.most_pinned = max(self.most_pinned, sum(self.pinned))


class _Rules(TorchFunctionMode):
    def __init__(self, gpus):
        super().__init__()
        self.gpus = gpus

    def __torch_function__(self, function, types, arguments=(), options=None):
        options, name = dict(options or {}), function.__name__
        given = _tensors(arguments, options)
        if name == "__get__" and (field := function.__self__.__name__) in ("device", "is_cpu"):
            home = _home(given[0])
            return home if field == "device" else home == CPU
        if name in ("to", "cpu") or (name == "numpy" and options.get("force")):
            return self._move(name, arguments, options)
        if name == "_parse_to":
            return function(*arguments, **options)
        home = self._common_home(name, arguments, given)
        if name in ("numpy", "__array__", "data_ptr") and home != CPU:
            raise TypeError(f"{name} of a tensor on {home}")
        if options.get("device") is not None:
            home, options["device"] = torch.device(options["device"]), CPU
        pinned = options.pop("pin_memory", False)
        result = function(*arguments, **options)
        if pinned:
            self.gpus.pin(result)
        if home != CPU:
            masked = name.endswith("item__") and any(
                index.dtype == torch.bool and _home(index) != CPU
                for index in _tensors(arguments[1])
            )
            self.gpus.waits += masked or name in _WAITS
            self._place(result, home, name, given)
        return result

    def _common_home(self, name, arguments, given):
        if name in ("__getitem__", "__setitem__"):
            indices = _tensors(arguments[1])
            # Indices may be on the host, and plain slices are written to by a copy.
            given = [arguments[0], *(index for index in indices if _home(index) != CPU)]
            given += _tensors(arguments[2:]) if indices else []
        homes = {_home(tensor) for tensor in given if tensor.dim() or _home(tensor) != CPU}
        if name in _MIXING:
            return _home(given[0])
        if len(homes) > 1:
            raise RuntimeError(f"{name} expected all tensors on one device, not on {homes}")
        return homes.pop() if homes else CPU

    def _move(self, name, arguments, options):
        tensor, device, dtype = arguments[0], CPU, None
        if name == "to":
            copy = options.pop("copy", False)
            device, dtype, _, _ = torch._C._nn._parse_to(*arguments[1:], **options)
            model = _tensors(arguments[1:])
            device = _home(model[0]) if model else device or _home(tensor)
        result = tensor.to(
            dtype or tensor.dtype, copy=device != _home(tensor) or (name == "to" and copy)
        )
        self.gpus.waits += device == CPU != _home(tensor)
        if device != CPU:
            self._place(result, device, name, [tensor])
        return result.numpy(force=True) if name == "numpy" else result

    def _place(self, result, device, name, given):
        self.gpus.work[device, threading.current_thread().name, name] += 1
        old = [tensor.untyped_storage() for tensor in given]
        for tensor in _tensors(result):
            if _home(tensor) == CPU and not any(tensor.untyped_storage() is each for each in old):
                self.gpus.allocate(tensor, device, name)


@contextmanager
def pretended(monkeypatch, count):
    """`count` GPUs, for this thread and for the threads of chains."""
    gpus, run = Gpus(count), threading.Thread.run

    def run_under_rules(thread):
        with _Rules(gpus) if thread.name.startswith(THREAD_PREFIX) else nullcontext():
            run(thread)

    def forget():
        devices._tried.cache_clear()
        for state in (devices._told, devices._holders, transfer._under_way):
            state.clear()

    event = SimpleNamespace(synchronize=lambda: gpus.pinned.popleft())
    answers = {
        "device_count": lambda: gpus.count,
        "device": lambda device: nullcontext(),
        "current_stream": lambda: SimpleNamespace(record_event=lambda: event),
        "memory_reserved": lambda device: gpus.used[device],
        "memory_allocated": lambda device: gpus.used[device],
        "mem_get_info": lambda device: (gpus.room - gpus.used[device], gpus.room),
        "get_device_properties": lambda device: SimpleNamespace(name="Toy", total_memory=gpus.room),
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, answer)
    monkeypatch.setattr(threading.Thread, "run", run_under_rules)
    forget()
    try:
        with _Rules(gpus):
            yield gpus
    finally:
        forget()
