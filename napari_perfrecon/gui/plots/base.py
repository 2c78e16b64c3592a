"""What the plots share: napari's theme, and a quiet look."""

from html import escape
from typing import Any

import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QVBoxLayout, QWidget

from ...report.charts import GREY, Chart, Line, Style
from ...study.state import Study
from ...wording import readable
from ..session import Session
from ..widgets import Text

PEN_STYLES = {
    "line": Qt.PenStyle.SolidLine,
    "dashed": Qt.PenStyle.DashLine,
    "dotted": Qt.PenStyle.DotLine,
}


def dots(colour: str, size: int) -> dict[str, Any]:
    """pyqtgraph's options for round markers."""
    return {"symbol": "o", "symbolSize": size, "symbolPen": None, "symbolBrush": colour}


def _tick_strings(values: list[float], scale: float, spacing: float) -> list[str]:
    """pyqtgraph writes 1e+04, and the rounding error of a tick at zero."""
    return [readable(one * scale if abs(one) > spacing / 1e6 else 0, 6) for one in values]


class Key(Text):
    """A one-line legend. It is the only label that holds HTML, and it escapes the names."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setStyleSheet("font-size: 8pt;")

    def say_colours(self, entries: list[tuple[str, str]]) -> None:
        keys = (f'<font color="{colour}">■</font>&nbsp;{escape(name)}' for name, colour in entries)
        self.say(" &nbsp; ".join(keys))


class Plot(QWidget):
    """A row of axes, each under a plain-text title. A subclass draws the study in `display`."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.axes: list[Any] = []
        self.views: list[Any] = []
        self.titles: list[Text] = []
        self.keys: list[Key] = []
        self.ink = "#888888"
        self._grid = QGridLayout()
        self._grid.setSpacing(0)
        self._shares: list[int] = []
        self._stacked = False
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 3, 4, 0)
        layout.addLayout(self._grid, 1)

    def add_axes(self, width: int = 1) -> Any:
        """Add axes on the right, with this share of the width."""
        view, title = pg.PlotWidget(enableMenu=False), Text()
        view.setStyleSheet("border: none; padding: 0;")
        title.setAlignment(Qt.AlignmentFlag.AlignCenter)
        title.setStyleSheet("font-size: 8pt;")
        axes = view.getPlotItem()
        axes.setContentsMargins(0, 6, 6, 0)
        for side in ("left", "bottom"):
            # A silent factor of 1000 in an axis title is too easily missed.
            axes.getAxis(side).enableAutoSIPrefix(False)
            axes.getAxis(side).tickStrings = _tick_strings
        self.keys.append(Key())
        self._shares.append(width)
        self.axes.append(axes)
        self.views.append(view)
        self.titles.append(title)
        self._arrange()
        return axes

    def share_width(self, index: int, width: int) -> None:
        if self._shares[index] != width:
            self._shares[index] = width
            self._arrange()

    def stack(self, stacked: bool) -> None:
        """Put the axes below each other, or side by side."""
        if stacked != self._stacked:
            self._stacked = stacked
            self._arrange()

    def _arrange(self) -> None:
        grid = self._grid
        for index in range(len(self.axes)):
            grid.setRowStretch(3 * index + 2, 0)
            grid.setColumnStretch(index, 0)
        for index, widgets in enumerate(zip(self.titles, self.keys, self.views, strict=True)):
            top, column = (3 * index, 0) if self._stacked else (0, index)
            for row, widget in enumerate(widgets, top):
                grid.removeWidget(widget)
                grid.addWidget(widget, row, column)
            grid.setRowStretch(top + 2, self._shares[index] if self._stacked else 1)
            grid.setColumnStretch(column, 1 if self._stacked else self._shares[index])

    def label(self, index: int, title: str, x: str, y: str) -> None:
        """Name one of the axes. `x` and `y` are HTML, so they must not hold a user's text."""
        self.titles[index].say(title)
        for side, text in (("bottom", x), ("left", y)):
            if self.axes[index].getAxis(side).labelText != text:
                self.axes[index].getAxis(side).setLabel(text)
                # pyqtgraph centres a label only when its axis is resized.
                self.axes[index].getAxis(side).resizeEvent()

    def apply_theme(self, name: str) -> None:
        theme = get_theme(name)
        self.ink = theme.text.as_hex()
        for view, axes in zip(self.views, self.axes, strict=True):
            view.setBackground(theme.background.as_hex())
            for side in ("left", "bottom"):
                axes.getAxis(side).setPen(self.ink)
                axes.getAxis(side).setTextPen(self.ink)

    def charts(self) -> list[Chart]:
        """What is drawn, for saving. Lines are known by their `name` option."""
        charts = []
        for axes, title in zip(self.axes, self.titles, strict=True):
            lines = [_line(item) for item in axes.listDataItems() if item.getData()[0] is not None]
            labels = [axes.getAxis(side).labelText for side in ("bottom", "left")]
            charts.append(Chart(title.text(), labels[0], labels[1], lines, legend=len(lines) > 1))
        return charts

    def display(self, study: Study) -> None:
        raise NotImplementedError

    def moved(self, study: Study) -> None:
        """The shown frame or slice changed."""
        self.display(study)

    def hovered(self, study: Study, voxel: tuple[int, int, int] | None) -> None:
        """The pointer is over a voxel, or has left the image."""


def _line(item: Any) -> Line:
    x, y = item.getOriginalDataset()
    pen = pg.mkPen(item.opts["pen"])
    if pen.style() == Qt.PenStyle.NoPen:
        brush = pg.mkBrush(item.opts["symbolBrush"])
        return Line(item.name() or "", x, y, brush.color().name(), "points")
    styles: dict[Any, Style] = {Qt.PenStyle.DashLine: "dashed", Qt.PenStyle.DotLine: "dotted"}
    # The dark theme's ink would vanish on white paper.
    colour = GREY if pen.color().lightness() > 200 else pen.color().name()
    return Line(item.name() or "", x, y, colour, styles.get(pen.style(), "line"))
