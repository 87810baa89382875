"""Loads the library that suits this processor, and calls into it."""

import ctypes
import os
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec

import torch
from torch import Tensor

from gadgets.kernels.digest import INSTRUCTIONS, library_name

#: Set this variable to "off" to compute with torch alone.
SWITCH = "CSMRI_KERNELS"


@dataclass(frozen=True)
class Library:
    """`functions` is None if there is no library; `state` says which it is, or why not."""

    state: str
    functions: ctypes.CDLL | None = None
    lanes: int = 0


class _Team(ctypes.Structure):
    _fields_ = (("threads", ctypes.c_int64), ("scratch", ctypes.c_void_p), ("size", ctypes.c_int64))


@cache
def library() -> Library:
    if os.environ.get(SWITCH, "").lower() == "off":
        return Library(f"none, as {SWITCH} is off")
    instructions = torch.backends.cpu.get_cpu_capability().lower()
    if instructions not in INSTRUCTIONS:
        return Library("none, as they need an x86 processor with AVX2")
    found = find_spec(f"gadgets.kernels.{library_name(instructions)}")
    if found is None or found.origin is None:
        return Library("not built; for a faster CPU, install g++ and then csmri-gadgets again")
    try:
        functions = ctypes.CDLL(found.origin)
    except OSError as error:
        return Library(f"not loaded ({error})")
    return Library(instructions, functions, 16 if instructions == "avx512" else 8)


def suits(*tensors: Tensor, dtype: torch.dtype = torch.complex64) -> bool:
    """Whether a kernel can take `tensors`: on the CPU, of `dtype`, and with no gradient to keep."""
    for tensor in tensors:
        if tensor.dtype != dtype or not tensor.is_cpu or tensor.requires_grad or not tensor.numel():
            return False
    return library().functions is not None


def plain(tensor: Tensor, shape: tuple[int, ...] | None = None) -> Tensor:
    """`tensor` with its values in memory as they read. A wrong `shape` never reaches a kernel."""
    if shape is not None and tensor.shape != shape:
        raise ValueError(f"expected the shape {tuple(shape)}, not {tuple(tensor.shape)}")
    return tensor.resolve_conj().resolve_neg().contiguous()


def call(name: str, *arguments: Tensor | int | float | None, scratch: int = 0) -> None:
    """Run a kernel on this thread's share of the cores, with `scratch` floats for each thread.

    Tensors must be `plain`. Other threads of Python run meanwhile.
    """
    threads, size = torch.get_num_threads(), rounded_up(scratch, 16)
    space = torch.empty(threads * size, dtype=torch.float32, device="cpu") if size else None
    function = getattr(library().functions, name)
    if function.argtypes is None:
        function.argtypes = (_Team, *map(_c_type, arguments))
    function(
        _Team(threads, None if space is None else space.data_ptr(), size),
        *[each.data_ptr() if isinstance(each, Tensor) else each for each in arguments],
    )


def rounded_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _c_type(argument: Tensor | int | float | None) -> type:
    if isinstance(argument, int):
        return ctypes.c_int64
    return ctypes.c_float if isinstance(argument, float) else ctypes.c_void_p
