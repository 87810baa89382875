"""The C allocator. Only a process that is ours alone tunes it; the library never does."""

import ctypes
import platform

# mallopt's parameters, from glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_freed_memory() -> None:
    """Keep up to 256 MB of freed memory for the next array. Call it before threads start.

    glibc hands large blocks straight back to the kernel, and faulting their pages in again costs
    as much as the arithmetic on them. One arena lets every thread reuse what another freed.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_ARENA_MAX, 1)
        library.mallopt(_MMAP_THRESHOLD, 32 << 20)
        library.mallopt(_TRIM_THRESHOLD, 256 << 20)


def release_freed_memory() -> None:
    """Hand back what many small arrays have left free. Arrays past 32 MB could not reuse it."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
