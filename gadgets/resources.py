"""Where the configs and weights that ship with the package are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def _shipped(name: str) -> Path:
    # A wheel carries these folders inside the package; a checkout has them beside it.
    inside = _PACKAGE / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


CONFIG_FOLDER = _shipped("pipeline_configs")
WEIGHTS_FOLDER = _shipped("weights")
