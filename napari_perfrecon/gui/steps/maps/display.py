"""The controls of how maps are shown: layout, maps, opacity, threshold and colours."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider, QWidget
from superqt.utils import signals_blocked

from ....perfusion.quantities import QUANTITIES
from ....study.display import COLOUR_MAPS
from ....study.state import Study
from ....wording import percent
from ...viewer.panes import value_text
from ...widgets import Choice, Section, button, check_box, ignore_wheel, labelled, row
from ..base import Part, Step

SUBTRACTION = "subtraction"
_LAYOUTS = {
    "one": ("One image", "One map over the anatomy (key 1)."),
    "panes": ("Four panes", "The anatomy and three maps, with a linked cursor (key 2)."),
    "slices": ("All slices", "Every slice of the map (key 3)."),
}
#: The positions of the threshold within the window.
_STEPS = 40


def _slider(tip: str, steps: int, on_move: Callable[[int], None]) -> QSlider:
    slider = QSlider(Qt.Orientation.Horizontal, maximum=steps, toolTip=tip)
    ignore_wheel(slider)
    slider.valueChanged.connect(on_move)
    return slider


def _slider_row(text: str, slider: QSlider, value: QLabel) -> QWidget:
    label = QLabel(text)
    label.setFixedWidth(label.fontMetrics().horizontalAdvance("Threshold") + 10)
    value.setFixedWidth(value.fontMetrics().horizontalAdvance("100 ml/100 g/min"))
    return row(label, slider, value)


class DisplayPart(Part):
    """The first of the `names` that are shown may be the subtraction, which is no map."""

    def __init__(self, step: Step, on_choice: Callable[[], None]) -> None:
        super().__init__(step)
        self._on_choice = on_choice
        self._suited: tuple[str, ...] = ()
        show = self.session.show
        self.layouts = {
            name: button(text, tip, partial(self._choose_layout, name), checkable=True)
            for name, (text, tip) in _LAYOUTS.items()
        }
        self.help = button(
            "?", "List the mouse and the keys (key H).", self.session.help_wanted.emit
        )
        self.help.setFixedWidth(26)
        tips = ("The map that lies over the image.", *["The map of a further pane."] * 3)
        self.maps = [Choice(tip, partial(self._choose_map, n)) for n, tip in enumerate(tips)]
        self.opacity = _slider(
            "How much of the anatomy the map covers.", 20, lambda n: show(opacity=n / 20)
        )
        self.threshold = _slider(
            "<p>Hide the shown map below this value. Tables and saved maps keep every voxel.</p>",
            _STEPS,
            self._set_threshold,
        )
        self._opacity_text, self._threshold_text = QLabel(), QLabel()
        self.colours = Choice(
            "Viridis rises evenly in brightness. Turbo is like a rainbow.",
            lambda: show(colour_map=self.colours.currentData()),
        ).offer((name, name.capitalize()) for name in COLOUR_MAPS)
        self.smooth = check_box(
            "Interpolate between voxels on the screen. Values do not change.",
            lambda: show(smooth=self.smooth.isChecked()),
        )
        self._others = row(*self.maps[1:])
        self.add(
            row(*self.layouts.values(), self.help),
            row(QLabel("Show"), self.maps[0]),
            self._others,
            Section(
                "Opacity, threshold and colours",
                _slider_row("Opacity", self.opacity, self._opacity_text),
                _slider_row("Threshold", self.threshold, self._threshold_text),
                labelled("Colours", self.colours),
                labelled("Smooth", self.smooth),
            ),
        )

    def names(self, study: Study) -> tuple[str, ...]:
        maps = study.maps
        if maps is None:
            return ()
        # The findings that the choice rests on are known only when all slices are done.
        display = study.display
        if maps.complete:
            self._suited = display.shown_maps(maps)
        names = replace(display, panes=display.panes + self._suited).shown_maps(maps)
        subtracts = display.panes[:1] == (SUBTRACTION,) and "peak_enhancement" in maps.values
        return (SUBTRACTION, *names) if subtracts else names

    def _choose_layout(self, name: str) -> None:
        self.step.leave()
        self.step.layers.deselect_tools()
        self.session.show(layout=name)

    def _choose_map(self, pane: int) -> None:
        """A map that another pane shows changes places with this one's."""
        names, chosen = list(self.names(self.session.current)), self.maps[pane].currentData()
        names = [names[pane] if name == chosen else name for name in names]
        names[pane] = chosen
        self.session.show(panes=tuple(names))
        self._on_choice()

    def _span(self, name: str) -> tuple[float, float]:
        low, high = self.step.layers.map_limits(name)
        return (0 if QUANTITIES[name].signed else low), high

    def _set_threshold(self, position: int) -> None:
        name, study = self.maps[0].currentData(), self.session.current
        thresholds = {key: one for key, one in study.display.thresholds.items() if key != name}
        if position:
            low, high = self._span(name)
            thresholds[name] = low + float(f"{(high - low) * position / _STEPS:.3g}")
        self.session.show(thresholds=thresholds)

    def display(self, study: Study) -> None:
        display, names = study.display, self.names(study)
        self.setVisible(bool(names))
        keys = list(study.maps.values) if study.maps else []
        offered = [(name, QUANTITIES[name].title) for name in keys]
        if "peak_enhancement" in keys:
            offered.insert(keys.index("peak_enhancement"), (SUBTRACTION, "Subtraction"))
        self.maps[0].offer(offered, names[0] if names else None)
        if not names:
            return
        for pane, box in enumerate(self.maps[1:], 1):
            box.setVisible(pane < len(names))
            box.offer(((name, QUANTITIES[name].label) for name in keys), names[pane % len(names)])
        self._others.setVisible(display.layout == "panes")
        for name, widget in self.layouts.items():
            widget.setChecked(name == display.layout)
        self.colours.offer(((one, one.capitalize()) for one in COLOUR_MAPS), display.colour_map)
        self.smooth.setChecked(display.smooth)
        name = names[0]
        amounts = name in QUANTITIES and not QUANTITIES[name].categories
        threshold, position = display.thresholds.get(name), 0
        if amounts and threshold is not None:
            low, high = self._span(name)
            position = max(1, round(_STEPS * min(1, (threshold - low) / (high - low))))
        self.threshold.setEnabled(amounts)
        self._threshold_text.setText(value_text(name, threshold or 0) if position else "none")
        self._opacity_text.setText(percent(display.opacity))
        for slider, value in ((self.threshold, position), (self.opacity, display.opacity * 20)):
            # Rounding must not pull a slider back from under the hand.
            if not slider.isSliderDown():
                with signals_blocked(slider):
                    slider.setValue(round(value))
