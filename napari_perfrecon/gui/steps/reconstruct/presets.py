"""The user's own reconstruction presets, kept between runs of the program."""

import json
from pathlib import Path

from ....errors import InputError
from ....io.atomic import write_text
from ....io.text import read_text
from ....recon.settings import ReconSettings
from ...recovery import state_folder

PRESETS_VERSION = 1


def presets_path() -> Path:
    return state_folder() / "presets.json"


def read_presets() -> dict[str, ReconSettings]:
    """The presets by name. An unreadable file is an error, so that it is not overwritten."""
    if not (path := presets_path()).exists():
        return {}
    try:
        content = json.loads(read_text(path))
        if content["version"] <= PRESETS_VERSION:
            return {name: ReconSettings(**values) for name, values in content["presets"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"Your presets in {path} are damaged. Repair or remove that file."
        ) from None
    raise InputError("Your presets were saved by a newer napari-perfrecon. Update the plugin.")


def store_preset(name: str, settings: ReconSettings | None) -> None:
    """Save a preset, or delete it if `settings` is None."""
    merged = read_presets() | {name: settings}
    presets = {key: dict(value) for key, value in merged.items() if value}
    document = {"version": PRESETS_VERSION, "presets": presets}
    write_text(presets_path(), json.dumps(document, indent=2))
