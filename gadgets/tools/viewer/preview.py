"""One picture of a scan: zero filling beside the result, and the energy curve."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gadgets.files.writing.series import value_range
from gadgets.tools.viewer.digest import Panel, energy_curve, network_steps


def write_preview(path: Path, panel: Panel) -> None:
    """Write a PNG file. Both images have one grey scale."""
    named = {"Zero filling": panel.zero_filled, "Reconstruction": panel.result}
    pictures = {title: np.nan_to_num(plane) for title, plane in named.items() if plane is not None}
    energy, accepted = energy_curve(panel.meta)[0], network_steps(panel.meta)
    columns = len(pictures) + bool(energy)
    figure = Figure(figsize=(4.6 * columns, 4.9), dpi=120, layout="constrained")
    figure.suptitle(f"{panel.title} · for research use only", fontsize=10, color="0.35")
    axes = figure.subplots(1, columns, squeeze=False)[0]
    low, high = value_range(pictures.values())
    for place, (title, plane) in zip(axes, pictures.items(), strict=False):
        place.imshow(plane, cmap="gray", vmin=low, vmax=high, aspect=panel.aspect)
        place.set_title(title)
        place.set_axis_off()
    if energy:
        _plot_energy(axes[-1], energy, accepted)
    figure.savefig(path, format="png")


def _plot_energy(axes: Axes, energy: list[float], accepted: list[bool]) -> None:
    axes.plot(energy, color="0.45", zorder=1)
    kinds = ((True, "o", "#17733b", "network step accepted"), (False, "x", "#b3261e", "rejected"))
    for taken, marker, colour, name in kinds:
        if steps := [n for n, each in enumerate(accepted[: len(energy) - 1], 1) if each == taken]:
            axes.scatter(steps, [energy[n] for n in steps], c=colour, marker=marker, label=name)
            axes.legend(frameon=False)
    if 0 < 10 * min(energy) < max(energy):
        axes.set_yscale("log")
    axes.set(title="Energy Φ", xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
