"""Every map's value in one voxel."""

from math import ceil

from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QWidget

from ...perfusion.quantities import QUANTITIES
from ...study.results import Maps
from ..viewer.panes import value_text

_COLUMN = 230


class Readout(QWidget):
    """Its size does not depend on the values, so the plots keep still while the pointer moves."""

    def __init__(self) -> None:
        super().__init__()
        self.setToolTip(
            "The value of each map under the pointer, or in the voxel that was clicked."
        )
        self.setStyleSheet("font-size: 8pt;")
        self.values: dict[str, str] = {}

    def say(self, maps: Maps | None, voxel: tuple[int, int, int] | None) -> None:
        self.values = {
            QUANTITIES[name].label: value_text(name, values[voxel]) if voxel else ""
            for name, values in (maps.values if maps else {}).items()
        }
        self._fit()
        self.update()

    def _shape(self) -> tuple[int, int]:
        columns = max(1, self.width() // _COLUMN)
        return ceil(len(self.values) / columns), columns

    def _fit(self) -> None:
        self.setFixedHeight(self._shape()[0] * self.fontMetrics().height())

    def resizeEvent(self, _: object) -> None:
        self._fit()

    def paintEvent(self, _: object) -> None:
        (rows, columns), metrics = self._shape(), self.fontMetrics()
        width, line = self.width() / columns, metrics.height()
        with QPainter(self) as painter:
            for index, (label, value) in enumerate(self.values.items()):
                column, row = divmod(index, rows)
                box = QRectF(column * width + 6, row * line, width - 12, line)
                room = int(box.width()) - metrics.horizontalAdvance(f"{value} ")
                painter.drawText(
                    box, 0, metrics.elidedText(label, Qt.TextElideMode.ElideRight, room)
                )
                painter.drawText(box, int(Qt.AlignmentFlag.AlignRight), value)
