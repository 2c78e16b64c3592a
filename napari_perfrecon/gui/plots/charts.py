"""Shows up to two charts that a step has described."""

from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
import pyqtgraph as pg

from ...report.charts import Chart
from ...study.state import Study
from ...wording import readable
from ..session import Session
from .base import PEN_STYLES, Plot, dots


class ChartPlot(Plot):
    def __init__(self, session: Session, describe: Callable[[Study], list[Chart]]) -> None:
        super().__init__(session)
        self._describe = describe
        self._charts: list[Chart] = []
        self.add_axes(3)
        self.add_axes(2)

    def moved(self, study: Study) -> None:
        """The charts do not depend on the shown frame."""

    def charts(self) -> list[Chart]:
        return self._charts

    def display(self, study: Study) -> None:
        self._charts = self._describe(study)
        for index, axes in enumerate(self.axes):
            axes.clear()
            self.views[index].setVisible(index < len(self._charts))
            self.keys[index].say("")
            self.share_width(index, 0 if index >= max(1, len(self._charts)) else 3 - index)
            self.label(index, "" if index else "The comparison is plotted here", "", "")
        for index, chart in enumerate(self._charts):
            self.label(index, chart.title, chart.x_label, chart.y_label)
            if chart.legend:
                self.keys[index].say_colours([(line.name, line.colour) for line in chart.lines])
            else:
                self.keys[index].say(escape(chart.note))
            ticks = [(np.log10(one), readable(one)) for one in chart.ticks]
            self.axes[index].setLogMode(x=bool(ticks))
            self.axes[index].getAxis("bottom").setTicks([ticks] if ticks else None)
            if chart.ranges:
                self.axes[index].setRange(xRange=chart.ranges[0], yRange=chart.ranges[1], padding=0)
            else:
                self.axes[index].enableAutoRange()
            for line in chart.lines:
                style = PEN_STYLES.get(line.style, PEN_STYLES["line"])
                options: dict[str, Any] = {"pen": pg.mkPen(line.colour, width=2, style=style)}
                if line.style == "points":
                    options = {"pen": None, **dots(line.colour, 2)}
                elif line.style == "marked":
                    options |= dots(line.colour, 6)
                self.axes[index].plot(line.x, line.y, connect="finite", **options)
