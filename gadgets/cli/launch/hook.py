"""Takes charge of torch's import, whenever the command comes to need it."""

import ctypes
import gc
import platform
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from runpy import run_path
from types import ModuleType

from gadgets.cli.launch.lean_torch import TRIED_BUILDS, postponing


def hasten_torch() -> None:
    """Make torch quick to import and to leave. Call it early, in a process that is ours alone."""
    spec = None if "torch" in sys.modules else find_spec("torch")
    if not (spec and spec.origin and type(spec.loader) is SourceFileLoader):
        return
    version = Path(spec.origin).with_name("version.py")
    build = run_path(str(version)).get("__version__") if version.is_file() else None
    spec.loader = _Loader(spec.origin, lean=build in TRIED_BUILDS)
    sys.meta_path.insert(0, _Finder(spec))


class _Finder:
    def __init__(self, spec: ModuleSpec) -> None:
        self._spec = spec

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return self._spec if name == self._spec.name else None


class _Loader(SourceFileLoader):
    def __init__(self, path: str, lean: bool) -> None:
        super().__init__("torch", path)
        self._lean = lean

    def exec_module(self, module: ModuleType) -> None:
        from gadgets.stream.registry import plugins

        gc.disable()  # The import makes many objects and next to no garbage.
        try:
            # A plugin may need any part of torch, and any library's last words.
            with postponing() if self._lean and not plugins() else nullcontext():
                super().exec_module(module)
        finally:
            gc.freeze()  # No later collection need walk it either.
            gc.enable()
        if platform.libc_ver()[0] == "glibc" and not plugins():
            _skip_destructors()


def _skip_destructors() -> None:
    """End the process before torch takes its thousands of operators apart one by one.

    Handlers run last to first and after all of Python's own, so files are closed and flushed, and
    libraries that load later have had their turn. `on_exit` hands `_exit` the exit status.
    """
    library = ctypes.CDLL(None)
    library.on_exit(library._exit, None)
