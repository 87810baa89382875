"""One picture of a scan: its error estimate, an image beside its zero filling, and its warnings."""

import textwrap
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from gadgets.files.writing.series import value_range
from gadgets.mrd.certificate import energy_curve, error_estimate, network_steps
from gadgets.tools.viewer.digest import Digest, Panel
from gadgets.tools.viewer.labels import percent
from gadgets.tools.viewer.markup import printable

# Sizes in inches.
_COLUMN, _ROW, _HEADING, _LINE = 4.6, 4.6, 0.7, 0.19
_LETTERS_A_COLUMN = 58
_MOST_LETTERS = 600
_WARNING_COLOUR = "#9a4a00"


def write_preview(path: Path, digest: Digest, panel: Panel) -> None:
    """Write a PNG file of one image and of all the scan's warnings, which are also its text."""
    named = {
        "Zero filling": panel.zero_filled,
        "Reconstruction": panel.result,
        "Estimated error": panel.error_map,
    }
    planes = {title: np.nan_to_num(plane) for title, plane in named.items() if plane is not None}
    energy = energy_curve(panel.meta)[0]
    columns = len(planes) + bool(energy)
    width = max(2, columns)
    notes = [
        printable(f"Warning ({doubt.where(digest.images)}): {doubt.text[:_MOST_LETTERS]}")
        for doubt in digest.doubts.all()
    ]
    wrapper = textwrap.TextWrapper(width * _LETTERS_A_COLUMN, subsequent_indent="    ")
    lines = [line for note in notes for line in wrapper.wrap(note)]
    heights = [_HEADING, _ROW, _LINE * (len(lines) + 0.5)]
    figure = Figure(figsize=(_COLUMN * width, sum(heights)), dpi=120, layout="constrained")
    top, middle, bottom = figure.subfigures(3, 1, height_ratios=heights, squeeze=False)[:, 0]
    heading = _write_heading(top, digest, panel)
    axes = middle.subplots(1, columns, squeeze=False)[0]
    _draw_planes(list(axes), planes, panel.aspect)
    if energy:
        _plot_energy(axes[-1], energy, network_steps(panel.meta))
    bottom.text(0.01, 1, "\n".join(lines), va="top", color=_WARNING_COLOUR, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A warning may quote any script.
        text = {"Title": heading, "Warning": "\n".join(notes) or None}
        figure.savefig(path, format="png", metadata=text)


def _write_heading(place: SubFigure, digest: Digest, panel: Panel) -> str:
    estimate, facts = error_estimate(panel.meta), digest.facts()
    heading = "No error estimate" if estimate is None else f"Estimated error {percent(estimate)}"
    colour = _WARNING_COLOUR if panel.meta.get("CSMRI_Warning") else "black"
    details = [panel.title, "for research use only"]
    if digest.images > 1 and "error estimate" in facts:
        details.insert(1, f"over {digest.images} images, {facts['error estimate']}")
    place.text(0.5, 0.45, heading, ha="center", size=16, weight="bold", color=colour)
    place.text(0.5, 0.1, " · ".join(details), ha="center", color="0.35")
    return heading


def _draw_planes(axes: list[Axes], planes: dict[str, np.ndarray], aspect: float) -> None:
    """The images share one grey scale, and the error map is white at a fifth of it."""
    low, high = value_range(planes.values())
    for place, (title, plane) in zip(axes, planes.items(), strict=False):
        if title == "Estimated error":
            place.imshow(plane, cmap="inferno", vmin=0, vmax=high / 5, aspect=aspect)
            place.set_title(f"{title}, up to 20 % of the peak")
        else:
            place.imshow(plane, cmap="gray", vmin=low, vmax=high, aspect=aspect)
            place.set_title(title)
        place.set_axis_off()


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
