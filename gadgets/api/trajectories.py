"""The buffer of samples that come with a trajectory, made as it is for a scan's lines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from gadgets.errors import ConfigError, InputError
from gadgets.mrd.curved_arrays import as_readouts, curved_header, curved_lines, matrix_for
from gadgets.stages.buffering.gadget import AcquisitionBufferGadget
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stream.gadget import Context
from gadgets.stream.pipeline import Pipeline


def curved_buffer(
    samples: Tensor,
    trajectory: Any,
    matrix: int | Sequence[int] | None,
    pipeline: Pipeline,
    extend: bool = True,
) -> KSpaceBuffer:
    """The buffer of `samples`, with the settings of the pipeline's buffer gadget.

    Args:
        samples: `[readout, sample]`, `[coil, readout, sample]` or
            `[coil, partition, readout, sample]`; zero where unmeasured.
        extend: whether the solver's grid may grow beyond the field of view. Given maps forbid it.
    """
    try:
        given = trajectory.numpy(force=True) if isinstance(trajectory, Tensor) else trajectory
        array = np.asarray(given)
    except ValueError:
        raise InputError("the trajectory is no array of numbers; give one, or a tensor") from None
    paths, values = as_readouts(array), samples.numpy(force=True)
    if values.ndim == 2 and paths.shape[:-1] == (1, values.shape[1]):
        values = values[:, None]  # [coil, sample] along a single readout
    values = values[None] if values.ndim == 2 else values
    values = values[:, None] if values.ndim == 3 else values

    nodes = [node for node in pipeline.nodes if issubclass(node.gadget, AcquisitionBufferGadget)]
    gadget = nodes[0].build() if nodes else AcquisitionBufferGadget()
    gadget.context = Context(curved_header(matrix_for(paths, matrix), values.shape[1]))
    made = [item for line in curved_lines(values, paths) for item in gadget.process(line)]
    buffers = [item for item in (*made, *gadget.flush()) if isinstance(item, KSpaceBuffer)]
    if not buffers:
        raise InputError("kspace holds no measured sample; check it and the mask")
    if (found := buffers[0].trajectory) is None:
        raise ConfigError(f"the config {pipeline.name} takes no trajectory; use default")
    return (
        buffers[0] if extend else replace(buffers[0], trajectory=replace(found, grid=found.shape))
    )
