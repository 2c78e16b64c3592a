"""Forms, made from the definitions of the settings."""

import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QGridLayout, QLabel, QLineEdit, QSlider, QWidget

from ..errors import InputError
from ..settings import Entry, Settings
from .widgets import Choice, Text, label_width, row


class _Slider(QSlider):
    def wheelEvent(self, event: Any) -> None:
        event.ignore()


class SettingsForm(QWidget):
    """Edits the plain or the expert values of one settings object."""

    #: The new, valid settings.
    edited = Signal(object)
    #: Why an entry was not taken.
    refused = Signal(str)

    def __init__(
        self, kind: type[Settings], expert: bool = False, names: Collection[str] | None = None
    ) -> None:
        super().__init__()
        self._settings = kind()
        self._entries = {
            entry.name: entry
            for entry in kind.entries()
            if (entry.description.expert == expert if names is None else entry.name in names)
        }
        self.fields: dict[str, Any] = {}
        self.sliders: dict[str, QSlider] = {}
        self._rows: dict[str, tuple[QWidget, QWidget, Text]] = {}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        grid.setColumnStretch(1, 1)
        for index, entry in enumerate(self._entries.values()):
            label, editor, note = QLabel(entry.description.label), self._editor(entry), Text()
            label.setFixedWidth(label_width(label))
            label.setWordWrap(True)
            note.setStyleSheet("font-size: 8pt;")
            for widget in (label, editor):
                widget.setToolTip(f"<p>{entry.description.help}</p>")
            grid.addWidget(label, 2 * index, 0)
            grid.addWidget(editor, 2 * index, 1)
            grid.addWidget(note, 2 * index + 1, 1)
            self._rows[entry.name] = label, editor, note
        self.display(self._settings)

    def _editor(self, entry: Entry) -> QWidget:
        about, name = entry.description, entry.name
        if entry.kind is bool:
            self.fields[name] = box = QCheckBox()
            box.clicked.connect(lambda *_: self._set(name, box.isChecked))
            return box
        if entry.choices:
            choice = Choice("", lambda: self._set(name, self.fields[name].currentData))
            self.fields[name] = choice.offer((value, about.show(value)) for value in entry.choices)
            return choice
        self.fields[name] = field = QLineEdit()
        field.setPlaceholderText(about.unset if entry.optional else "")
        field.editingFinished.connect(lambda: self._take_text(name))
        unit = [QLabel(about.unit)] if about.unit else []
        if not about.stops:
            return row(field, *unit)
        self.sliders[name] = slider = _Slider(Qt.Orientation.Horizontal)
        slider.setRange(0, len(about.stops) - 1)
        slider.setPageStep(1)
        slider.valueChanged.connect(lambda stop: self._set(name, lambda: about.stops[stop]))
        field.setFixedWidth(field.fontMetrics().horizontalAdvance("0000") + 14)
        return row(slider, field, *unit)

    def display(self, settings: Settings, hidden: Collection[str] = ()) -> None:
        """Show the values, and hide the rows that have no effect. Typing is not interrupted."""
        self._settings = settings
        for name, entry in self._entries.items():
            value, field = getattr(settings, name), self.fields[name]
            label, editor, note = self._rows[name]
            applies = settings.applies(entry) and name not in hidden
            label.setVisible(applies)
            editor.setVisible(applies)
            note.setVisible(applies and bool(note.text()))
            if entry.kind is bool:
                field.setChecked(value)
            elif entry.choices:
                field.offer(((one, entry.description.show(one)) for one in entry.choices), value)
            elif not field.isModified():
                scaled = None if value is None else value * entry.description.scale
                field.setText("" if scaled is None else f"{scaled:.10g}")
            if (slider := self.sliders.get(name)) is not None:
                slider.blockSignals(True)
                slider.setValue(int(np.abs(np.subtract(entry.description.stops, value)).argmin()))
                slider.blockSignals(False)

    def annotate(self, name: str, text: str, wanted: bool = False) -> None:
        """Put a line under a field, and outline the field if a value is wanted."""
        self._rows[name][2].say(text)
        style = "border: 1px solid #e69f00;" if wanted else ""
        if self.fields[name].styleSheet() != style:
            self.fields[name].setStyleSheet(style)

    def commit(self) -> bool:
        """Take whatever is still being typed. False if some of it was refused."""
        typed = [name for name, field in self.fields.items() if isinstance(field, QLineEdit)]
        results = [self._take_text(name) for name in typed]
        return all(results)

    def _take_text(self, name: str) -> bool:
        field = self.fields[name]
        if not field.isModified():
            return True
        field.setModified(False)
        taken = self._set(name, lambda: _parse(self._entries[name], field.text()))
        if not taken:
            # The refused text stays, so that no button runs with a value the user did not mean.
            field.setModified(True)
        return taken

    def _set(self, name: str, value: Callable[[], Any]) -> bool:
        try:
            settings = self._settings.replace(**{name: value()})
        except InputError as error:
            self.refused.emit(str(error))
            return False
        if isinstance(self.fields[name], QLineEdit):
            self.fields[name].setModified(False)
        self.display(settings)
        self.edited.emit(settings)
        return True

    def forget_typing(self) -> None:
        """Let the next `display` overwrite unfinished entries."""
        for field in self.fields.values():
            if isinstance(field, QLineEdit):
                field.setModified(False)


def _parse(entry: Entry, text: str) -> Any:
    about = entry.description
    text = text.strip().removesuffix(about.unit).strip()
    if not text and entry.optional:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"'{text}' could be a thousand times larger or smaller. Leave out the comma, or use a "
            "point."
        )
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        example = f" in {about.unit}" if about.unit else ""
        raise InputError(f"{about.label} cannot be '{text}'. Type a number{example}.") from None
    return int(number) if entry.kind is int and number.is_integer() else number / about.scale
