"""The distribution of a map in one ROI and in its mirror image."""

import numpy as np
import pyqtgraph as pg

from ....perfusion.quantities import QUANTITIES
from ....report.charts import GREY, roi_colour
from ....study.evaluation.tables import RoiStatistics, roi_histograms
from ....study.state import Study
from ....wording import readable
from ...widgets import Column, Table


class Histogram(Column):
    def __init__(self) -> None:
        self.plot = pg.PlotWidget(background=None, enableMenu=False)
        self.plot.setToolTip(
            "<p>The selected ROI and its mirror image. The outer bars also hold the lowest and the "
            "highest 1 % of the voxels.</p>"
        )
        self.plot.setFixedHeight(120)
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setTextPen(GREY)
            axis.tickStrings = lambda values, *_: [readable(round(one, 9), 4) for one in values]
        self.table = Table("The percentiles of each ROI in the shown map.", max_rows=4)
        super().__init__(self.plot, self.table)

    def display(self, study: Study, name: str, label: int, rows: list[RoiStatistics]) -> None:
        self.plot.clear()
        cells = [
            [one.roi, *map(readable, (one.p5, one.p25, one.median, one.p75, one.p95))]
            for one in rows
        ]
        self.table.fill(["Percentile", "5", "25", "50", "75", "95"], cells)
        if not rows:
            return
        self.plot.setLabels(left="Voxels", bottom=QUANTITIES[name].title)
        edges, counts = roi_histograms(study, label, name)
        for one, heights in counts.items():
            colour = roi_colour(one)
            look = {"pen": colour, "brush": f"{colour}60", "fillLevel": 0}
            self.plot.plot(edges, np.asarray(heights, dtype=float), stepMode="center", **look)
