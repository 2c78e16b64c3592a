"""The tools that make ROIs, and their list. The Curves and the Maps step each have a set."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QListWidget, QListWidgetItem, QSpinBox
from superqt.utils import signals_blocked

from ....errors import InputError
from ....perfusion.quantities import QUANTITIES
from ....report.charts import roi_colour
from ....spatial.resampling import coarsened
from ....study.results import Rois
from ....study.rois import tools
from ....study.rois.tools import Voxel
from ....study.state import Study
from ....study.steps.arterial import roi_mask
from ....study.steps.enhancement import subtraction
from ....study.steps.mapping import current_maps
from ....wording import percent, readable
from ...viewer.layers import View
from ...widgets import ignore_wheel, row, swatch
from ..base import Part, Step
from ..undo import undo_buttons

_LABEL, _JOB = Qt.ItemDataRole.UserRole, "roi tool"
_TOOLS = {
    "circle": ("Circle", "Click the image to place a circle. Drag a circle to move it."),
    "grow": ("Grow", "Click a lesion to take the connected voxels like it, in all slices."),
    "paint": ("Paint", "Drag on the image to add voxels to the selected ROI."),
    "polygon": ("Outline", "Click the corners of a region, and double-click to close it."),
    "erase": ("Erase", "Drag on the image to take voxels out of any ROI."),
}


def _spin_box(tip: str, unit: str, span: range, value: int, changed: Callable[[], None]) -> Any:
    box = QSpinBox(toolTip=f"<p>{tip}</p>", suffix=f" {unit}", keyboardTracking=False)
    box.setRange(span[0], span[-1])
    box.setSingleStep(span.step)
    box.setValue(value)
    box.valueChanged.connect(lambda _: changed())
    ignore_wheel(box)
    return box


class RoiEditor(Part):
    """`on_edit` is told the label of an ROI that a tool has made or moved."""

    def __init__(self, step: Step, on_edit: Callable[[int], None] = lambda _: None) -> None:
        super().__init__(step)
        self._on_edit = on_edit
        #: "circle", "grow" or "". The other tools are napari's.
        self._own_tool = ""
        #: What the last region was grown from, its label, and the ROIs that it resulted in.
        self._grown: tuple[Voxel, View, int, int, Rois] | None = None
        self.list = QListWidget(toolTip="Double-click a name to change it.")
        self.list.setFixedHeight(3 * self.fontMetrics().height() + 12)
        self.list.setStyleSheet("QListWidget::item { padding: 0; margin: 0; border: none; }")
        self.list.itemChanged.connect(self._rename)
        self.list.currentItemChanged.connect(
            lambda item, _: self.select(item.data(_LABEL)) if item else None
        )
        self.tools = {
            mode: step.button(text, tip, partial(self._toggle, mode), checkable=True)
            for mode, (text, tip) in _TOOLS.items()
        }
        self.new = step.button("New", "Add an ROI and start painting it.", self._add)
        self.mirror = step.button(
            "Mirror",
            "Copy the selected ROI across the brain's midline, for the ratio of the two sides.",
            self._mirror,
        )
        self.hot_spot = step.button(
            "Hot spot",
            "Find the circle with the highest mean in the selected ROI, away from vessels.",
            self._find_hot_spot,
        )
        self.delete = step.button("Delete", "Remove the selected ROI.", self._delete)
        self.undo, self.redo = undo_buttons(step)
        tip = "The size of the selected circle, and of the next."
        self.diameter = _spin_box(tip, "mm", range(1, 101), 10, partial(step.attempt, self._resize))
        tip = (
            "Where the limit lies, from the median of the tissue (0 %) to the clicked value "
            "(100 %). Raise it for a smaller region."
        )
        regrow = partial(step.attempt, self._regrow)
        self.threshold = _spin_box(tip, "%", range(5, 100, 5), 50, regrow)
        self._options = {
            "circle": row(QLabel("Diameter"), self.diameter),
            "grow": row(QLabel("Threshold"), self.threshold),
        }
        circle, grow, *brushes = self.tools.values()
        self.add(
            row(circle, grow, self.mirror, self.hot_spot, self.undo, self.redo),
            row(self.new, *brushes, self.delete),
            *self._options.values(),
            self.list,
        )
        self.setStyleSheet("QPushButton { padding: 3px 2px; }")
        self.session.opened.connect(self.put_down)

    def selected(self) -> int:
        """The label of the selected ROI."""
        if not (names := self.session.current.rois.names):
            raise InputError("There is no ROI yet. Press Circle and click the image.")
        return self.session.roi if self.session.roi in names else list(names)[-1]

    def select(self, label: int) -> None:
        self.session.roi = label
        if (layer := self.step.layers.get("rois")) is not None and layer.selected_label != label:
            layer.selected_label = label
        if label in (circles := self.session.current.rois.circles):
            with signals_blocked(self.diameter):
                self.diameter.setValue(round(circles[label]))

    @property
    def tool(self) -> str:
        """The tool that is in use, or ""."""
        return self.step.layers.tool_of("rois") or self._own_tool

    def put_down(self) -> None:
        """Let go of the circle and of growing."""
        self._own_tool, self._grown = "", None

    def display(self, study: Study) -> None:
        names, history = study.rois.names, self.session.history
        items = [self.list.item(index) for index in range(self.list.count())]
        with signals_blocked(self.list):
            if [(item.data(_LABEL), item.text()) for item in items] != list(names.items()):
                self._fill(study.rois)
            if names:
                self.list.setCurrentRow(list(names).index(self.selected()))
                self.select(self.selected())
        if self.step.layers.tool_of("rois") or self.step.layers.tool_of("tissue"):
            self.put_down()
        for button in (self.delete, self.mirror):
            button.setEnabled(bool(names))
        self.hot_spot.setEnabled(bool(names))
        self.undo.setEnabled(bool(history.done))
        self.redo.setEnabled(bool(history.undone))
        for mode, tool in self.tools.items():
            tool.setChecked(mode == self.tool)
        for mode, options in self._options.items():
            options.setVisible(mode == self.tool)

    def _fill(self, rois: Rois) -> None:
        self.list.clear()
        for label, name in rois.names.items():
            item = QListWidgetItem(swatch(roi_colour(label)), name)
            item.setData(_LABEL, label)
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            self.list.addItem(item)

    def _take(self, label: int, rois: Rois) -> None:
        self.session.roi = label
        self._on_edit(label)
        self.step.edit(rois=rois)

    def _add(self, mode: str = "paint") -> None:
        rois = self.session.current.rois
        self.step.leave()
        self._take(label := rois.free_label(), rois.renamed(label, f"ROI {label}"))
        self.step.layers.use_tool("rois", mode, label)

    def _toggle(self, mode: str) -> None:
        in_use = mode == self.tool
        self.step.leave()
        self.step.layers.deselect_tools()
        self.session.changed.emit()
        if in_use:
            return
        if mode in self._options:
            self._own_tool = mode
            self.step.tell(_TOOLS[mode][1])
        elif self.session.current.rois.names:
            self.step.layers.use_tool("rois", mode, self.selected())
        else:
            self._add(mode)

    def pressed(self, voxel: Voxel) -> Callable[[Voxel], None] | None:
        """With the circle in hand: take the one at a voxel, or place one. Returns what moves it."""
        if self.tool != "circle":
            return None
        rois, held, grip = self.session.current.rois, [0], np.zeros(3, dtype=int)
        under = [label for label in rois.circles if rois.mask(label)[voxel]]

        def move(to: Voxel) -> None:
            study, (_, y, x) = self.session.current, np.add(to, grip).tolist()
            held[0] = label = held[0] or study.rois.free_label()
            size = study.rois.circles.get(label, self.diameter.value())
            self._take(label, tools.with_circle(study, label, (to[0], y, x), size))

        if under:
            held[0] = min(under, key=lambda label: rois.circles[label])
            grip += np.subtract(tools.centre_of(rois, held[0]), voxel)
            self._take(held[0], rois)
        else:
            self.step.attempt(partial(move, voxel))
        return move if held[0] else None

    def _resize(self) -> None:
        study = self.session.current
        if study.rois.circles and (label := self.selected()) in study.rois.circles:
            roi_mask(study, label)
            centre = tools.centre_of(study.rois, label)
            self._take(label, tools.with_circle(study, label, centre, self.diameter.value()))

    def clicked(self, voxel: Voxel) -> bool:
        """Grow a region if that tool is in hand. Returns whether any tool is."""
        if self.tool == "grow":
            view = self.step.layers.pressed_pane or self.step.view(self.session.current)
            self.step.attempt(partial(self._grow, voxel, view, self.session.frame))
        return bool(self.tool)

    def _regrow(self) -> None:
        if self._grown and self._grown[-1] is self.session.current.rois:
            self._grow(*self._grown[:-1])

    def _grow(self, seed: Voxel, view: View, frame: int, label: int = 0) -> None:
        study = self.session.current
        made = study.mapped_reconstruction
        about = QUANTITIES.get(view.map_name)
        share = None if about and about.categories else self.threshold.value() / 100
        shown = current_maps(study).values.get(view.map_name) if about else None

        def work() -> tools.Grown:
            if shown is not None:
                return tools.grow(study, shown, seed, share)
            if "anatomy" in view.roles and study.backdrop is not None:
                return tools.grow(study, coarsened(study.backdrop, study.tissue.shape), seed, share)
            images = made.images if made and "reconstruction" in view.roles else study.series.data
            values = (subtraction(study) if "subtraction" in view.roles else images)[frame]
            return tools.grow(study, np.asarray(values), seed, share)

        def take(grown: tools.Grown) -> None:
            rois = self.session.current.rois
            self._take(own := label or rois.free_label(), rois.with_mask(own, grown.mask))
            self._grown = seed, view, frame, own, self.session.current.rois
            ml, slices = grown.mask.sum() * study.series.voxel_ml, grown.mask.any(axis=(1, 2)).sum()
            name, side = about.title if about else "Signal", "above" if grown.side > 0 else "below"
            rule = f"{name} {side} {readable(grown.limit)}" if grown.side else name
            where = "1 slice" if slices == 1 else f"{slices} slices"
            self.step.tell(f"{rule}: {readable(ml)} ml in {where}. Check its outline.", "done")

        self.step.in_background(_JOB, "Growing…", work, take)

    def _mirror(self) -> None:
        study, label = self.session.current, self.selected()
        roi_mask(study, label)

        def take(midline: tuple[float, ...]) -> None:
            self._take(label, tools.with_mirror(self.session.current, label, midline))

        self.step.in_background(
            _JOB, "Finding the midline…", partial(tools.midline_of, study), take
        )

    def _find_hot_spot(self) -> None:
        study, within = self.session.current, self.selected()
        if study.maps is None:
            raise InputError("A hot spot is found in a map. Compute the maps first.")

        def take(found: tuple[Voxel, str, float]) -> None:
            (centre, key, near), now = found, self.session.current
            label, name = now.rois.free_label(), f"Hot spot of {study.rois.names[within]}"
            self._take(label, tools.with_circle(now, label, centre, tools.HOT_SPOT_MM, name))
            self.session.go_to(z=centre[0])
            self.step.tell(
                f"{QUANTITIES[key].label} is highest in this {readable(tools.HOT_SPOT_MM)} mm "
                f"circle. Left out as near vessels: {percent(near)} of the ROI.",
                "done",
            )

        work = partial(tools.hot_spot, study, within, self.step.view(study).map_name)
        self.step.in_background(_JOB, "Searching…", work, take)

    def _rename(self, item: QListWidgetItem) -> None:
        rois, label = self.session.current.rois, item.data(_LABEL)
        name = item.text() if item.text().strip() else rois.names[label]
        with signals_blocked(self.list):
            item.setText(name)
        self.step.edit(rois=rois.renamed(label, name))

    def _delete(self) -> None:
        study, gone = self.session.current, self.selected()
        # The next new ROI takes this label, and must not become the reference with it.
        reference = None if study.reference_roi == gone else study.reference_roi
        self.step.edit(rois=study.rois.without(gone), reference_roi=reference)
