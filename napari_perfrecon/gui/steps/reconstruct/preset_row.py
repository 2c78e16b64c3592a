"""Choosing, saving and deleting reconstruction presets."""

from ....errors import InputError
from ....recon.settings import ReconSettings, preset_settings
from ....study.state import Study
from ... import dialogs
from ...widgets import Choice, button, labelled, row
from ..base import Part, Step
from .presets import read_presets, store_preset

_BUILT_IN = {"default": "Default", "published": "As published"}
#: Starts the id of a preset of the user's own. Its name follows.
_OWN = "own:"


class PresetRow(Part):
    """The widget is the list; `buttons` go with the expert values."""

    def __init__(self, step: Step) -> None:
        super().__init__(step)
        #: The label and the settings of each preset, by id. Empty until they are read.
        self._presets: dict[str, tuple[str, ReconSettings]] = {}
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
        self.add(labelled("Preset", self.choice))

    def _read(self) -> None:
        self._presets = {key: (label, preset_settings(key)) for key, label in _BUILT_IN.items()}
        try:
            self._presets |= {_OWN + name: (name, one) for name, one in read_presets().items()}
        except InputError as error:
            self.step.tell(str(error), "warning")

    def display(self, study: Study) -> None:
        if not self._presets:
            self._read()
        items = [(key, label) for key, (label, _) in self._presets.items()]
        matching = [key for key, (_, settings) in self._presets.items() if settings == study.recon]
        if (chosen := self.choice.currentData()) not in matching:
            chosen = matching[-1] if matching else "custom"
        self.choice.offer(items if matching else [*items, ("custom", "Custom")], chosen)
        self.delete.setEnabled(chosen.startswith(_OWN))

    def _chosen(self) -> None:
        if preset := self._presets.get(self.choice.currentData()):
            self._apply(preset[1])

    def _apply(self, settings: ReconSettings) -> None:
        self.step.forget_typing()
        self.step.edit(recon=settings)

    def _save(self) -> None:
        if name := dialogs.ask_text(self, "Name of the preset", ""):
            if name in _BUILT_IN.values():
                raise InputError(f"'{name}' is a built-in preset. Choose another name.")
            store_preset(name, self.session.current.recon)
            self._presets = {}

    def _delete(self) -> None:
        store_preset(self.choice.currentData().removeprefix(_OWN), None)
        self._presets = {}
