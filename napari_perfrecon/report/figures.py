"""Draws charts and maps with matplotlib, and saves charts as PNG, SVG or CSV."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..errors import InputError
from ..io.atomic import replacing, write_text
from ..io.table import table_text
from ..perfusion.quantities import DIVERGING_COLOURS, QUANTITIES, display_limits
from ..spatial.orientation import Orientation
from ..study.state import Study
from ..study.steps.enhancement import early_frame, subtraction, subtraction_limits
from .charts import MASK_COLOURS, Chart

_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
    "points": {"linestyle": "none", "marker": ".", "markersize": 3},
    "marked": {"marker": "o", "markersize": 3},
}
_MOST_SLICES = 4


def chart_figure(charts: Sequence[Chart]) -> Figure:
    """The charts side by side. No text is taken for a formula."""
    figure = Figure(figsize=(max(5.5, 4.2 * len(charts)), 3.2), layout="constrained")
    for axes, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
        drawn = [
            axes.plot(line.x, line.y, color=line.colour, **_STYLES[line.style])[0]
            for line in chart.lines
        ]
        axes.set_title(chart.title, fontsize=9, parse_math=False)
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
        if chart.ranges:
            axes.set(xlim=chart.ranges[0], ylim=chart.ranges[1])
        axes.text(0.99, 0.01, chart.note, transform=axes.transAxes, ha="right", fontsize=7)
        axes.spines[["top", "right"]].set_visible(False)
        if chart.legend and drawn:
            legend = axes.legend(drawn, [line.name for line in chart.lines], fontsize=8)
            for text in legend.get_texts():
                text.set_parse_math(False)
    return figure


def map_figure(study: Study, name: str, slices: Sequence[int]) -> Figure:
    """Some slices of a map in the radiological view, with a colour bar."""
    assert study.maps is not None
    about, values = QUANTITIES[name], study.maps.values[name]
    if about.categories:
        return _category_figure(study, name, slices)
    diverging = LinearSegmentedColormap.from_list("signed", DIVERGING_COLOURS)
    colours = diverging if about.signed else "viridis"
    outline = "hypoperfusion" if name == "tmax" else ""
    figure = _slices_figure(study, values, slices, colours, display_limits(name, values), outline)
    figure.colorbar(figure.axes[0].images[0], ax=figure.axes, label=about.unit, aspect=12)
    return figure


def _category_figure(study: Study, name: str, slices: Sequence[int]) -> Figure:
    """Each category in its colour, over the anatomy."""
    assert study.maps is not None
    categories, values = QUANTITIES[name].categories, study.maps.values[name]
    image = study.series.data[study.bolus_frame()]
    grey = 0.0, 1.5 * float(np.percentile(image[study.tissue], 99))
    figure, view = (
        _slices_figure(study, image, slices, "gray", grey, ""),
        Orientation.of(study.series),
    )
    colours = ListedColormap([one.colour for one in categories])
    for axes, z in zip(figure.axes, slices, strict=True):
        look: dict[str, Any] = {"interpolation": "nearest", "aspect": axes.get_aspect()}
        axes.imshow(view.to_display(values)[z], colours, **look).set_clim(
            *display_limits(name, values)
        )
    keys = [Patch(color=one.colour, label=one.name) for one in categories]
    figure.legend(handles=keys, loc="outside right center", fontsize=8, frameon=False)
    return figure


def subtraction_figure(study: Study, slices: Sequence[int]) -> Figure:
    """The early phase less the baseline."""
    image = np.asarray(subtraction(study)[early_frame(study)])
    return _slices_figure(study, image, slices, "gray", subtraction_limits(study), "")


def reference_figure(study: Study) -> Figure:
    """The reference tissue on the images before the bolus, where most of it lies."""
    assert study.maps is not None
    counts = study.maps.masks["reference_mask"].sum(axis=(1, 2))
    slices = sorted(z for z in np.argsort(-counts)[:_MOST_SLICES].tolist() if counts[z])
    level = study.series.data[slice(*study.baseline())].mean(axis=0)
    limits = 0.0, 1.2 * float(np.percentile(level[study.tissue], 99))
    return _slices_figure(study, level, slices, "gray", limits, "reference_mask")


def _slices_figure(
    study: Study,
    volume: np.ndarray,
    slices: Sequence[int],
    colours: Any,
    limits: tuple[float, float],
    outline: str,
) -> Figure:
    assert study.maps is not None
    view, (low, high) = Orientation.of(study.series), limits
    values, mask = view.to_display(volume), study.maps.masks.get(outline)
    figure = Figure(figsize=(1.3 + 2.1 * len(slices), 2.4), layout="constrained")
    row = figure.subplots(1, len(slices), squeeze=False)[0]
    for axes, z in zip(row, slices, strict=True):
        axes.imshow(values[z], colours, vmin=low, vmax=high, interpolation="nearest")
        if mask is not None and (shown := view.to_display(mask)[z]).any() and not shown.all():
            axes.contour(shown, [0.5], colors=MASK_COLOURS[outline], linewidths=0.7)
        axes.set_title(f"Slice {z}", fontsize=8)
        axes.set(xticks=[], yticks=[], aspect=view.scale[1] / view.scale[2])
        places = ((0.5, 0.95), (0.5, 0.04), (0.04, 0.5), (0.96, 0.5))
        for letter, place in zip(view.ends[1] + view.ends[2], places, strict=False):
            text = axes.text(*place, letter, transform=axes.transAxes, ha="center", va="center")
            text.set(fontsize=8, color="white" if colours == "gray" else "black")
    return figure


def slices_to_show(study: Study) -> list[int]:
    """Up to four mapped slices: those with the most ROI voxels or long Tmax, then a spread."""
    assert study.maps is not None
    mapped = np.flatnonzero(study.mapped_voxels.any(axis=(1, 2))).tolist() or [0]
    painted = np.count_nonzero(study.rois.labels, axis=(1, 2))
    marked = sorted((z for z in mapped if painted[z]), key=lambda z: -painted[z])
    if (late := study.maps.masks.get("hypoperfusion")) is not None and late.any():
        marked.insert(min(len(marked), _MOST_SLICES - 1), int(late.sum(axis=(1, 2)).argmax()))
    spread = [
        mapped[int((index + 0.5) * len(mapped) / _MOST_SLICES)] for index in range(_MOST_SLICES)
    ]
    spread.sort(key=lambda z: -min((abs(z - one) for one in marked), default=0))
    return sorted(list(dict.fromkeys(marked + spread))[:_MOST_SLICES])


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as "png" or "svg"."""
    buffer = io.BytesIO()
    # A name in a script that the font lacks is drawn as boxes; the tables have it as text.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def save_charts(charts: Sequence[Chart], path: Path) -> None:
    """Write a .png, .svg or .csv file."""
    kind = path.suffix.lower().removeprefix(".")
    if not any(len(line.x) for chart in charts for line in chart.lines):
        raise InputError("This plot has no curves to save. Go to a step that draws some.")
    if kind == "csv":
        rows = [
            (chart.title, line.name, chart.x_label, float(x), chart.y_label, float(y))
            for chart in charts
            for line in chart.lines
            for x, y in zip(line.x, line.y, strict=True)
        ]
        header = ("plot", "curve", "x_quantity", "x", "y_quantity", "y")
        write_text(path, table_text([header, *rows]))
    elif kind in ("png", "svg"):
        with replacing(path) as scratch:
            scratch.write_bytes(rendered(chart_figure(charts), kind))
    else:
        raise InputError(
            f"A plot cannot be saved as {path.name}. End the name with .png, .svg or .csv."
        )
