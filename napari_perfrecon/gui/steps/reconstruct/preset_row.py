"""Choosing, saving and deleting reconstruction presets."""

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ....errors import InputError
from ....recon.settings import ReconSettings, preset_settings
from ....study.state import Study
from ... import dialogs
from ...widgets import Choice, button, labelled, row
from ..base import Step
from .presets import read_presets, store_preset

_BUILT_IN = {"Default": preset_settings("default"), "As published": preset_settings("published")}


class PresetRow(QWidget):
    """The widget is the list; `buttons` go with the expert values."""

    def __init__(self, step: Step) -> None:
        super().__init__()
        self._step = step
        self._own: dict[str, ReconSettings] | None = None
        self.choice = Choice("'As published' has the values of Ulas et al.", self._chosen)
        self.save = step.button("Save preset…", "Keep these settings under a name.", self._save)
        self.delete = step.button(
            "Delete preset", "Delete the chosen preset of your own.", self._delete
        )
        # Not a step's button, because it must work while a field holds a refused value.
        self.reset = button(
            "Reset", "Return to the default settings.", lambda: self._apply(ReconSettings())
        )
        self.buttons = row(self.save, self.delete, self.reset)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(labelled("Preset", self.choice))

    def display(self, study: Study) -> None:
        if self._own is None:
            self._own = {}
            try:
                self._own = read_presets()
            except InputError as error:
                self._step.tell(str(error), "warning")
        presets = _BUILT_IN | self._own
        matching = [name for name, settings in presets.items() if settings == study.recon]
        chosen = (
            self.choice.currentData()
            if self.choice.currentData() in matching
            else (matching or [""])[-1]
        )
        self.choice.offer(
            [*((name, name) for name in presets), *([] if matching else [("", "Custom")])], chosen
        )
        self.delete.setEnabled(chosen in self._own)

    def _chosen(self) -> None:
        if settings := (_BUILT_IN | (self._own or {})).get(self.choice.currentData()):
            self._apply(settings)

    def _apply(self, settings: ReconSettings) -> None:
        self._step.forget_typing()
        self._step.edit(recon=settings)

    def _save(self) -> None:
        if name := dialogs.ask_text(self, "Name of the preset", ""):
            if name in _BUILT_IN:
                raise InputError(f"'{name}' is a built-in preset. Choose another name.")
            store_preset(name, self._step.session.current.recon)
            self._own = None

    def _delete(self) -> None:
        store_preset(self.choice.currentData(), None)
        self._own = None
