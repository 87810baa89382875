"""How much memory this process can have: the machine's, or less under a container or a limit."""

import contextlib
import ctypes
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

#: Taken for a machine that tells nothing.
_UNKNOWN_BYTES = 8 << 30


def memory_limit(root: Path = Path("/")) -> int:
    """The lowest limit that applies, in bytes. `root` is where /proc and /sys are."""
    return min(_installed(root), *_container_limits(root), *_process_limits(root), sys.maxsize)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _kibibytes(text: str, name: str) -> int:
    found = re.search(rf"^{name}:\s*(\d+) kB", text, re.MULTILINE)
    return int(found[1]) << 10 if found else 0


def _installed(root: Path) -> int:
    if total := _kibibytes(_text(root / "proc/meminfo"), "MemTotal"):
        return total
    if sys.platform == "win32":
        kibibytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes))
        return kibibytes.value << 10 or _UNKNOWN_BYTES
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return _UNKNOWN_BYTES


def _container_limits(root: Path) -> Iterator[int]:
    """Those of our control group and of all above it, in both versions of the interface."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        inner = PurePosixPath(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            if (limit := _text(mount / folder / name).strip()).isdigit():
                yield int(limit)


def _process_limits(root: Path) -> Iterator[int]:
    """`ulimit -v` and `-d`, less the addresses that are taken but hold no memory."""
    limits, status = _text(root / "proc/self/limits"), _text(root / "proc/self/status")
    for name, counted in (("address space", "VmSize"), ("data size", "VmData")):
        if found := re.search(rf"^Max {name}\s+(\d+)", limits, re.MULTILINE):
            yield int(found[1]) - max(0, _kibibytes(status, counted) - _kibibytes(status, "VmRSS"))
