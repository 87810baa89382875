"""Draws where a scan samples k-space, and in which order."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gadgets.mrd.messages import IMAGE_COUNTERS
from gadgets.tools.inspect.census import Census
from gadgets.tools.inspect.examination import Findings

_MOST_LINES_DRAWN = 2000
_COLOURS = {"imaging": "#1f5fa8", "calibration_and_imaging": "#1a9850", "calibration": "#e08214"}


def write_pattern(path: Path, found: Findings) -> None:
    """Write a PNG file: the first image's k-space beside the order of the scan's lines."""
    figure = Figure(figsize=(11, 4.8), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    curved = [each for each in found.trajectories if each.shape[1] > 1]
    if found.mask is not None:
        _draw_mask(left, found.mask)
    elif curved:
        for each in curved:
            left.plot(each[:, 0], each[:, 1], color=_COLOURS["imaging"], linewidth=0.5)
        left.set(title=f"The first {len(curved)} readouts", xlabel="kx", ylabel="ky", aspect=1)
    else:
        _draw_steps(left, found.census)
    _draw_order(right, found.census)
    figure.savefig(path, format="png")


def _draw_mask(axes: Axes, mask: np.ndarray) -> None:
    volume = len(mask) > 1
    axes.imshow(mask.any(axis=2).T if volume else mask[0], cmap="gray", vmin=0, vmax=1)
    across = "partition" if volume else "readout sample"
    axes.set(title="Measured in the first image (white)", xlabel=across, ylabel="row")


def _draw_steps(axes: Axes, census: Census) -> None:
    """For lines that could not be placed on a grid."""
    index = census.imaging["idx"]
    for name in IMAGE_COUNTERS:
        index = index[index[name] == index[name][:1]]
    steps = index["kspace_encode_step_2"], index["kspace_encode_step_1"]
    axes.plot(*steps, "_", color=_COLOURS["imaging"], markersize=3 if steps[0].any() else 200)
    axes.set(title="Encoding steps of the first image", xlabel="step 2", ylabel="step 1")


def _draw_order(axes: Axes, census: Census) -> None:
    steps = census.lines["idx"]["kspace_encode_step_1"][:_MOST_LINES_DRAWN]
    for name, chosen in census.kinds.items():
        if len(at := np.flatnonzero(chosen[:_MOST_LINES_DRAWN])):
            style = (
                {"marker": ".", "color": _COLOURS[name]} if name in _COLOURS else {"marker": "x"}
            )
            label = name.replace("_", " ")
            axes.plot(at, steps[at], linestyle="", markersize=4, label=label, **style)  # type: ignore[arg-type]
    shown = "the lines" if len(steps) == len(census.lines) else f"the first {len(steps)} lines"
    axes.set(title=f"The order of {shown}", xlabel="line in the file", ylabel="encoding step 1")
    if len(steps):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=4, frameon=False)
