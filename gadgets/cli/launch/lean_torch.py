"""Imports torch without its compiler, exporter and training tools, which are half of the time.

No shipped gadget uses them; should one be asked for, all are imported then. This leans on the order
of torch's own imports, so it is done only for the builds that it was tried on.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

TRIED_BUILDS = ("2.13.0+cpu",)
#: The parts in torch's order, each with the functions that torch takes from it at once.
POSTPONED = {
    "torch.utils.data": (),
    "torch.distributions": (),
    "torch.nested": (),
    "torch.optim": (),
    "torch.profiler": (),
    "torch.nn.intrinsic": (),
    "torch.nn.qat": (),
    "torch.nn.quantizable": (),
    "torch.nn.quantized": (),
    "torch.quantization": (),
    "torch.masked": (),
    "torch.export": (),
    "torch.func": ("vmap",),
    "torch._higher_order_ops": ("cond", "while_loop"),
    "torch.distributed._meta_registrations": (),
    "torch._meta_registrations": (),
    "torch.compiler": (),
    "torch._native": (),
}


@contextmanager
def postponing() -> Iterator[None]:
    """Import torch within this. Meta tensors then lack the operations written in Python."""
    stand_ins = {name: _StandIn(name, functions) for name, functions in POSTPONED.items()}
    sys.modules.update(stand_ins)
    try:
        yield
    finally:
        for name in stand_ins:
            del sys.modules[name]
    for name, stand_in in stand_ins.items():
        package, _, part = name.rpartition(".")
        setattr(sys.modules[package], part, stand_in)  # Importing the part will replace it.
    # The one thing that the parts do for the rest: without it, no random generator can be made.
    metaclass = import_module("torch._opaque_base").OpaqueBaseMeta
    sys.modules["torch._C"]._set_generator_metaclass(metaclass)


class _StandIn(ModuleType):
    """Imports the module of its name when it is asked for anything."""

    def __init__(self, name: str, functions: tuple[str, ...]) -> None:
        super().__init__(name)
        vars(self).update({function: _forwarding(name, function) for function in functions})

    def __getattr__(self, attribute: str) -> Any:
        if sys.modules.get(self.__name__) is self:  # Torch is still being imported.
            raise AttributeError(f"{self.__name__}.{attribute} is not imported yet")
        return getattr(_imported(self.__name__), attribute)


def _forwarding(module: str, function: str) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        return getattr(_imported(module), function)(*arguments, **keywords)

    return call


def _imported(name: str) -> ModuleType:
    """The parts import each other in circles, which work out only in torch's order."""
    if name not in sys.modules:
        for part in POSTPONED:
            import_module(part)
    return import_module(name)
