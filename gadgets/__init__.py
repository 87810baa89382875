"""Streaming reconstruction of undersampled MRI, with a certificate on every image."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gadgets.api.arrays import reconstruct
    from gadgets.api.scans import read_scan, reconstruct_scan
    from gadgets.errors import CsmriError
    from gadgets.mrd.messages import Acquisition, Image
    from gadgets.stages.messages import KSpaceBuffer, ReconstructedImage
    from gadgets.stream.gadget import Gadget
    from gadgets.stream.pipeline import Pipeline
    from gadgets.stream.properties import Property

__version__ = "0.1.0"
__all__ = [
    "Acquisition",
    "CsmriError",
    "Gadget",
    "Image",
    "KSpaceBuffer",
    "Pipeline",
    "Property",
    "ReconstructedImage",
    "read_scan",
    "reconstruct",
    "reconstruct_scan",
]

# Loaded on first use, so that `csmri --help` does not wait for torch.
_HOMES = {
    "Acquisition": "gadgets.mrd.messages",
    "CsmriError": "gadgets.errors",
    "Gadget": "gadgets.stream.gadget",
    "Image": "gadgets.mrd.messages",
    "KSpaceBuffer": "gadgets.stages.messages",
    "Pipeline": "gadgets.stream.pipeline",
    "Property": "gadgets.stream.properties",
    "ReconstructedImage": "gadgets.stages.messages",
    "read_scan": "gadgets.api.scans",
    "reconstruct": "gadgets.api.arrays",
    "reconstruct_scan": "gadgets.api.scans",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gadgets' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
