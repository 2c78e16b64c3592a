"""PSNR and relative change of each iterate."""

import numpy as np
import pyqtgraph as pg

from ...study.state import Study
from ..session import Session
from .base import Plot


class ConvergencePlot(Plot):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.psnr, self.change = (
            self.add_axes().plot(pen=pg.mkPen(colour, width=2)) for colour in ("#3fa9f5", "#e69f00")
        )

    def display(self, study: Study) -> None:
        z, runs = self.session.z, study.reconstruction.runs if study.reconstruction else {}
        run = runs.get(z)
        scores, changes = (run.scores, np.array(run.change)) if run else (np.empty(0),) * 2
        finite, moving = np.flatnonzero(np.isfinite(scores)), np.flatnonzero(changes > 0)
        self.psnr.setData(finite, scores[finite])
        self.change.setData(moving, np.log10(changes[moving]))
        for axes in self.axes:
            # In steps of ten, so that the axis is not laid out anew for every iterate.
            axes.setXRange(0, 10 * max(1, -(-(len(scores) - 1) // 10)))
        if study.has_reference:
            self.label(0, f"Slice {z} against the fully sampled series", "Iteration", "PSNR (dB)")
        else:
            self.label(0, f"Slice {z} against the measured samples", "Iteration", "Residual (%)")
        self.label(1, "Relative change", "Iteration", "log₁₀ change")
