"""Hidden folders in which files are prepared, and what becomes of those whose process was killed.

A folder's process holds a lock in it, which the system frees however the process ends.
"""

import json
import platform
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

SPOOL = "spool"
_PREFIX, _LOCK, _OWNER = ".csmri-", ".lock", ".owner.json"
_OWNER_VERSION = 1
#: Where a lock cannot tell, as from another machine, a folder is given up after this long unused.
_PATIENCE_SECONDS = 24 * 3600


@contextmanager
def hidden_folder(parent: Path, purpose: str) -> Iterator[Path]:
    """A new folder inside `parent`, for preparing the file named `purpose`."""
    with ExitStack() as stack:
        made = tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent, ignore_cleanup_errors=True)
        folder = Path(stack.enter_context(made))
        with suppress(OSError, NotImplementedError):  # Some file systems have no locks.
            stack.enter_context(FileLock(folder / _LOCK, timeout=0))
            owner = {"csmri": _OWNER_VERSION, "machine": platform.node(), "purpose": purpose}
            (folder / _OWNER).write_text(json.dumps(owner))
        yield folder


def abandoned_spools(parent: Path) -> Iterator[tuple[Path, str]]:
    """Remove the abandoned folders in `parent`, after offering each one's spool and purpose.

    A spool that the caller does not move away keeps its folder.
    """
    for folder in sorted(parent.glob(f"{_PREFIX}*")):
        with suppress(OSError, ValueError, TypeError, KeyError, NotImplementedError):
            if folder.is_symlink() or (purpose := _abandoned_purpose(folder)) is None:
                continue
            spool = folder / SPOOL
            with FileLock(folder / _LOCK, timeout=0):  # Its timeout is an OSError.
                if spool.exists() and spool.stat().st_size:
                    yield spool, purpose
                    if spool.exists():
                        continue
            shutil.rmtree(folder, ignore_errors=True)


def _abandoned_purpose(folder: Path) -> str | None:
    """What a folder of ours was for, if only its lock can still speak for its process."""
    if (folder / _OWNER).exists():
        owner = json.loads((folder / _OWNER).read_bytes())
    elif (folder / SPOOL).is_file():  # Made without a lock.
        owner = {"machine": None, "purpose": "images"}
    else:
        return None
    used = max(path.stat().st_mtime for path in folder.iterdir() if path.name != _LOCK)
    if owner["machine"] == platform.node() or time.time() - used > _PATIENCE_SECONDS:
        return Path(owner["purpose"]).name
    return None
