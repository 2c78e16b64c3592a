"""The sampling mask of the shown frame, and how it changes over time."""

import numpy as np
import pyqtgraph as pg

from ...sampling.masks import KY_KZ
from ...study.state import Study
from ..session import Session
from .base import Plot


class MaskPlot(Plot):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.plane, self.history = (pg.ImageItem(axisOrder="row-major") for _ in range(2))
        self.cursor = pg.InfiniteLine(pen=pg.mkPen("#e69f00", width=2))
        left, right = self.add_axes(), self.add_axes()
        left.addItem(self.plane)
        left.setAspectLocked(True)
        for side in ("left", "bottom"):
            left.hideAxis(side)
        right.addItem(self.history)
        right.addItem(self.cursor)
        for axes in self.axes:
            axes.setMouseEnabled(False, False)
            axes.hideButtons()

    def display(self, study: Study) -> None:
        if study.zero_filled is None:
            self.plane.clear()
            self.history.clear()
            return
        mask, frame = study.zero_filled.mask, self.session.frame
        n_frames, n_y, n_x = mask.shape
        self.plane.setImage(mask[frame].astype(np.float32), levels=(0, 1), autoDownsample=True)
        # One column off the centre, which every radial spoke would cross.
        column, plane, line = mask[:, :, n_x // 2 + n_x // 8].T, "k-space", "One column of k-space"
        if study.zero_filled.sampling.mask == KY_KZ:
            column, n_y = mask[:, n_y // 2].T, n_x
            plane, line = "ky (across) and kz (up)", "The central kz"
        self.history.setImage(column.astype(np.float32), levels=(0, 1), autoDownsample=True)
        self.history.setRect(-0.5, -(n_y // 2) - 0.5, n_frames, n_y)
        self.cursor.setValue(frame)
        self.label(0, f"Frame {frame} keeps {mask[frame].mean():.1%} of {plane}", "", "")
        self.label(1, f"{line} over time", "Frame", "ky")
