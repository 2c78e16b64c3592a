"""The user's own reconstruction presets, kept between runs of the program."""

import json
from pathlib import Path

from ....environment import state_folder
from ....io.atomic import write_text
from ....recon.settings import ReconSettings
from ....study.storage.documents import named_values, read_document, settings_at

PRESETS_VERSION = 1


def presets_path() -> Path:
    return state_folder() / "presets.json"


def read_presets() -> dict[str, ReconSettings]:
    """The presets by name. An unreadable file is an error, so that it is not overwritten."""
    if not (path := presets_path()).exists():
        return {}
    presets = named_values(path, "presets", read_document(path, PRESETS_VERSION).get("presets"))
    return {
        name: settings_at(path, f"presets.{name}", ReconSettings, values)
        for name, values in presets.items()
    }


def store_preset(name: str, settings: ReconSettings | None) -> None:
    """Save a preset, or delete it if `settings` is None."""
    merged = read_presets() | {name: settings}
    presets = {key: dict(value) for key, value in merged.items() if value}
    document = {"version": PRESETS_VERSION, "presets": presets}
    write_text(presets_path(), json.dumps(document, indent=2))
