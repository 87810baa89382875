"""Whitens k-space on the GPU that the next gadget would upload it to anyway."""

from collections.abc import Sequence
from contextlib import suppress

import torch
from torch import Tensor

from gadgets.compute.devices import Lease
from gadgets.compute.gadget import ComputeGadget, scan_of
from gadgets.compute.memory import out_of_memory
from gadgets.compute.transfer import moved
from gadgets.errors import ConfigError
from gadgets.mri.compression import mix_coils
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stream.chain import Node
from gadgets.stream.gadget import Context


def device_ahead(later: Sequence[Node]) -> str:
    """The `device` of the first gadget to get the buffers; "cpu" if it has none, as a plugin."""
    for node in later:
        if issubclass(KSpaceBuffer, node.gadget.handles):
            ours = issubclass(node.gadget, ComputeGadget)
            return str(node.values.get("device", ComputeGadget.device.default)) if ours else "cpu"
    return "cpu"


def lease_ahead(wanted: str, context: Context) -> Lease:
    with suppress(ConfigError):  # The gadget that asked for the device tells of that.
        return Lease(wanted, scan_of(context))
    return Lease("cpu", None)


def whitened_on(gpu: torch.device, matrix: Tensor, kspace: Tensor) -> Tensor:
    """`matrix` `[new, coil]` applied to `kspace` `[coil, ...]`, on the host if `gpu` is full."""
    try:
        with torch.cuda.device(gpu):
            return mix_coils(moved(matrix, gpu), moved(kspace, gpu))
    except RuntimeError as error:
        if not out_of_memory(error):
            raise
    return mix_coils(matrix, kspace)
