"""Every map's value in one voxel, or its mean in an ROI."""

from math import ceil

import numpy as np
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QWidget

from ...perfusion.quantities import QUANTITIES
from ...study.evaluation.tables import category_shares, roi_values, scale_of
from ...study.state import Study
from ...wording import fixed
from ..viewer.panes import value_text

Target = tuple[int, int, int] | int | None

_COLUMN, _FEW_ROWS = 230, 2


def _text(study: Study, name: str, values: np.ndarray, target: Target) -> str:
    if isinstance(target, tuple):
        return value_text(name, values[target])
    if target is None:
        return ""
    inside = roi_values(study.rois, target, values)
    if inside.size and (shares := category_shares(name, inside)):
        commonest = max(shares, key=shares.__getitem__)
        return f"{commonest} {fixed(shares[commonest], 0)} %"
    return value_text(name, inside.mean() if inside.size else np.nan)


class Readout(QWidget):
    """Its size does not depend on the values, so the plots keep still while the pointer moves."""

    def __init__(self) -> None:
        super().__init__()
        self.setToolTip(
            "<p>Each map's value under the pointer or in the voxel that was clicked, or its mean "
            "in the selected ROI. Of categories, it is the commonest, with its share.</p>"
        )
        self.setStyleSheet("font-size: 8pt;")
        self.heading = self._scale = ""
        self.values: dict[str, str] = {}
        self._tall = True
        self._shown_first: list[str] = []

    def say(self, study: Study, target: Target) -> None:
        """The target is a voxel, or the label of an ROI."""
        if isinstance(target, tuple):
            self.heading = "In this voxel"
        elif target is not None and target in study.rois.names:
            self.heading = f"Means in {study.rois.names[target]}"
        else:
            self.heading, target = "Point at a voxel for its values", None
        maps = study.maps.values if study.maps else {}
        self.values = {
            QUANTITIES[name].label: _text(study, name, values, target)
            for name, values in maps.items()
        }
        scale = study.maps and scale_of(study.maps, "cbv")
        self._scale = f"CBF and CBV {scale}" if scale else ""
        shown = study.display.shown_maps(study.maps) if study.maps else ()
        self._shown_first = [QUANTITIES[name].label for name in dict.fromkeys((*shown, *maps))]
        self._fit()
        self.update()

    def allow_height(self, tall: bool) -> None:
        """Below the image, the plots have room for only a few lines."""
        self._tall = tall
        self._fit()

    def _lines(self) -> tuple[list[tuple[str, str]], int]:
        """The cells, and the number of columns."""
        columns = max(1, self.width() // _COLUMN)
        labels = list(self.values) if self._tall else self._shown_first[: _FEW_ROWS * columns - 1]
        cells = [(label, self.values[label]) for label in labels]
        scale = [(self._scale, "")] if self._scale and self._tall else []
        return cells and [(self.heading, ""), *cells, *scale], columns

    def _fit(self) -> None:
        cells, columns = self._lines()
        self.setFixedHeight(ceil(len(cells) / columns) * self.fontMetrics().height())

    def resizeEvent(self, _: object) -> None:
        self._fit()

    def paintEvent(self, _: object) -> None:
        (cells, columns), font = self._lines(), self.font()
        width, line = self.width() / columns, self.fontMetrics().height()
        with QPainter(self) as painter:
            for index, (label, value) in enumerate(cells):
                font.setBold(index == 0)
                painter.setFont(font)
                metrics = painter.fontMetrics()
                column, row = divmod(index, ceil(len(cells) / columns))
                box = QRectF(column * width + 6, row * line, width - 12, line)
                room = int(box.width()) - metrics.horizontalAdvance(f"{value} ")
                painter.drawText(
                    box, 0, metrics.elidedText(label, Qt.TextElideMode.ElideRight, room)
                )
                painter.drawText(box, int(Qt.AlignmentFlag.AlignRight), value)
