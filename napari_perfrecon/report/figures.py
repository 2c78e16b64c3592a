"""Draws charts with matplotlib, and saves them as PNG, SVG or CSV."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..errors import InputError
from ..io.atomic import replacing, write_text
from ..io.table import table_text
from ..wording import readable
from .charts import Chart

_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
    "points": {"linestyle": "none", "marker": ".", "markersize": 3},
    "marked": {"marker": "o", "markersize": 3},
}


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
        if chart.ticks:
            axes.set_xscale("log")
            axes.set_xticks(chart.ticks, map(readable, chart.ticks))
            axes.minorticks_off()
        if chart.ranges:
            axes.set(xlim=chart.ranges[0], ylim=chart.ranges[1])
        axes.text(0.99, 0.01, chart.note, transform=axes.transAxes, ha="right", fontsize=7)
        axes.spines[["top", "right"]].set_visible(False)
        if chart.legend and drawn:
            legend = axes.legend(drawn, [line.name for line in chart.lines], fontsize=8)
            for text in legend.get_texts():
                text.set_parse_math(False)
    return figure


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
