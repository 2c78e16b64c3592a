"""The list of ROIs and the tools that draw them."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem
from superqt.utils import signals_blocked

from ....errors import InputError
from ....report.charts import roi_colour
from ....study.results import Rois
from ....study.state import Study
from ...widgets import row
from ..base import Part, Step

_LABEL = Qt.ItemDataRole.UserRole
_TOOLS = {
    "paint": ("Paint", "Drag on the image to add voxels to the selected ROI."),
    "polygon": ("Outline", "Click the corners of a region, and double-click to close it."),
    "erase": ("Erase", "Drag on the image to take voxels out of any ROI."),
}


class RoiEditor(Part):
    def __init__(self, step: Step) -> None:
        super().__init__(step)
        self.list = QListWidget()
        self.list.setToolTip("Double-click a name to change it.")
        self.list.setFixedHeight(4 * self.fontMetrics().height() + 16)
        self.list.setStyleSheet("QListWidget::item { padding: 0; margin: 0; border: none; }")
        self.list.itemChanged.connect(self._rename)
        self.list.currentRowChanged.connect(lambda _: self._select())
        self.new = step.button("New", "Add an ROI and start painting it.", self._add)
        self.tools = {
            mode: step.button(text, tip, partial(self._toggle, mode), checkable=True)
            for mode, (text, tip) in _TOOLS.items()
        }
        self.delete = step.button("Delete", "Remove the selected ROI.", self._delete)
        self.add(row(self.new, *self.tools.values(), self.delete), self.list)

    def selected(self) -> int:
        """The label of the selected ROI."""
        if (item := self.list.currentItem()) is None:
            raise InputError("There is no ROI yet. Press New and paint one on the image.")
        return int(item.data(_LABEL))

    def display(self, study: Study) -> None:
        items = [self.list.item(index) for index in range(self.list.count())]
        if [(item.data(_LABEL), item.text()) for item in items] != list(study.rois.names.items()):
            with signals_blocked(self.list):
                self._fill(study.rois)
        self.delete.setEnabled(bool(study.rois.names))
        for mode, tool in self.tools.items():
            tool.setChecked(mode == self._mode())

    def _mode(self) -> str:
        return self.step.layers.tool_of("rois")

    def _fill(self, rois: Rois) -> None:
        current = self.list.currentRow()
        self.list.clear()
        for label, name in rois.names.items():
            swatch = QPixmap(12, 12)
            swatch.fill(QColor(roi_colour(label)))
            item = QListWidgetItem(QIcon(swatch), name)
            item.setData(_LABEL, label)
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            self.list.addItem(item)
        self.list.setCurrentRow(min(max(current, 0), self.list.count() - 1))

    def _add(self, mode: str = "paint") -> None:
        rois = self.session.current.rois
        label = next((label for label in range(1, 256) if label not in rois.names), None)
        if label is None:
            raise InputError("There are 255 ROIs, which is the limit. Delete one first.")
        self.step.edit(rois=rois.renamed(label, f"ROI {label}"))
        self.list.setCurrentRow(self.list.count() - 1)
        self.step.layers.use_tool("rois", mode, label)

    def _toggle(self, mode: str) -> None:
        if mode == self._mode():
            self.step.layers.deselect_tools()
        elif self.list.count():
            self.step.layers.use_tool("rois", mode, self.selected())
        else:
            self._add(mode)

    def _select(self) -> None:
        if self.list.currentItem() is not None and (layer := self.step.layers.get("rois")):
            layer.selected_label = self.selected()

    def _rename(self, item: QListWidgetItem) -> None:
        rois, label = self.session.current.rois, item.data(_LABEL)
        name = item.text() if item.text().strip() else rois.names[label]
        with signals_blocked(self.list):
            item.setText(name)
        self.step.edit(rois=rois.renamed(label, name))

    def _delete(self) -> None:
        rois, gone = self.session.current.rois, self.selected()
        reference = self.session.current.reference_roi
        # The next new ROI takes this label, and must not become the reference with it.
        self.step.edit(
            rois=rois.without(gone), reference_roi=None if reference == gone else reference
        )
        self._select()
