"""The list of ROIs and the tools that draw them."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from ....errors import InputError
from ....report.charts import roi_colour
from ....study.results import Rois
from ....study.state import Study
from ...widgets import row
from ..base import Step

_LABEL = Qt.ItemDataRole.UserRole
_TOOLS = {
    "paint": ("Paint", "Drag on the image to add voxels to the selected ROI."),
    "polygon": ("Outline", "Click the corners of a region, and double-click to close it."),
    "erase": ("Erase", "Drag on the image to take voxels out of any ROI."),
}


class RoiEditor(QWidget):
    def __init__(self, step: Step) -> None:
        super().__init__()
        self._step = step
        self.list = QListWidget()
        self.list.setToolTip("Double-click a name to change it.")
        self.list.setFixedHeight(4 * self.fontMetrics().height() + 16)
        self.list.setStyleSheet("QListWidget::item { padding: 0; margin: 0; border: none; }")
        self.list.itemChanged.connect(self._rename)
        self.list.currentRowChanged.connect(lambda _: self._select())
        self.new = step.button("New", "Add an ROI and start painting it.", self._add)
        self.tools = {
            mode: step.button(text, tip, lambda mode=mode: self._toggle(mode), checkable=True)  # type: ignore[misc]
            for mode, (text, tip) in _TOOLS.items()
        }
        self.delete = step.button("Delete", "Remove the selected ROI.", self._delete)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(row(self.new, *self.tools.values(), self.delete))
        layout.addWidget(self.list)

    def selected(self) -> int:
        """The label of the selected ROI."""
        if (item := self.list.currentItem()) is None:
            raise InputError("There is no ROI yet. Press New and paint one on the image.")
        return int(item.data(_LABEL))

    def display(self, study: Study) -> None:
        items = [self.list.item(index) for index in range(self.list.count())]
        if [(item.data(_LABEL), item.text()) for item in items] != list(study.rois.names.items()):
            self._fill(study.rois)
        self.delete.setEnabled(bool(study.rois.names))
        for mode, tool in self.tools.items():
            tool.setChecked(mode == self._mode())

    def _mode(self) -> str:
        return self._step.layers.tool_of("rois")

    def _fill(self, rois: Rois) -> None:
        current = self.list.currentRow()
        self.list.blockSignals(True)
        self.list.clear()
        for label, name in rois.names.items():
            swatch = QPixmap(12, 12)
            swatch.fill(QColor(roi_colour(label)))
            item = QListWidgetItem(QIcon(swatch), name)
            item.setData(_LABEL, label)
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            self.list.addItem(item)
        self.list.setCurrentRow(min(max(current, 0), self.list.count() - 1))
        self.list.blockSignals(False)

    def _add(self, mode: str = "paint") -> None:
        rois = self._step.session.current.rois
        label = next((label for label in range(1, 256) if label not in rois.names), None)
        if label is None:
            raise InputError("There are 255 ROIs, which is the limit. Delete one first.")
        self._step.edit(rois=Rois(rois.labels, {**rois.names, label: f"ROI {label}"}))
        self.list.setCurrentRow(self.list.count() - 1)
        self._step.layers.use_tool("rois", mode, label)

    def _toggle(self, mode: str) -> None:
        if mode == self._mode():
            self._step.layers.put_tools_down()
        elif self.list.count():
            self._step.layers.use_tool("rois", mode, self.selected())
        else:
            self._add(mode)

    def _select(self) -> None:
        if self.list.currentItem() is not None and (layer := self._step.layers.get("rois")):
            layer.selected_label = self.selected()

    def _rename(self, item: QListWidgetItem) -> None:
        rois, label = self._step.session.current.rois, item.data(_LABEL)
        name = item.text() if item.text().strip() else rois.names[label]
        self.list.blockSignals(True)
        item.setText(name)
        self.list.blockSignals(False)
        self._step.edit(rois=Rois(rois.labels, {**rois.names, label: name}))

    def _delete(self) -> None:
        rois, gone = self._step.session.current.rois, self.selected()
        names = {label: name for label, name in rois.names.items() if label != gone}
        labels, reference = (
            np.where(rois.labels == gone, np.uint8(0), rois.labels),
            self._step.session.current.reference_roi,
        )
        # The next new ROI takes this label, and must not become the reference with it.
        self._step.edit(
            rois=Rois(labels, names), reference_roi=None if reference == gone else reference
        )
        self._select()
