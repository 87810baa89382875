"""Streaming reconstruction of undersampled MRI, with a certificate on every image."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gadgets.errors import CsmriError
    from gadgets.stream.gadget import Gadget

__version__ = "0.1.0"
__all__ = ["CsmriError", "Gadget"]

# Loaded on first use, so that `csmri --help` does not wait for torch.
_HOMES = {
    "CsmriError": "gadgets.errors",
    "Gadget": "gadgets.stream.gadget",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gadgets' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
