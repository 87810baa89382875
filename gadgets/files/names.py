"""What a name on the command line stands for, to readers and writers alike."""

from pathlib import Path


def cfl_pair(path: Path) -> tuple[Path, Path] | None:
    """The header and data files, if `path` is one of them or, as BART names it, their stem."""
    if path.suffix == ".cfl" or (path.suffix == ".hdr" and path.with_suffix(".cfl").exists()):
        return path.with_suffix(".hdr"), path.with_suffix(".cfl")
    if not path.exists() and Path(f"{path}.cfl").exists():
        return Path(f"{path}.hdr"), Path(f"{path}.cfl")
    return None


def input_files(source: str) -> list[Path]:
    """The files that reading `source` would open."""
    return [Path("/dev/stdin")] if source == "-" else list(cfl_pair(Path(source)) or [Path(source)])


def is_standard_output(target: str) -> bool:
    """Whether writing to `target` leaves no room for text on standard output."""
    return target in ("-", "/dev/stdout", "/dev/fd/1")
