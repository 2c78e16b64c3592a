"""Reads the JSON files that users may edit. A refusal names the line or the key."""

import json
from pathlib import Path
from typing import Any, TypeVar

from ...errors import InputError
from ...io.text import read_text
from ...settings import Settings

Group = TypeVar("Group", bound=Settings)


def bad_key(path: Path, key: str, problem: str) -> InputError:
    return InputError(f"{path}, key '{key}': {problem}")


def read_document(path: Path, newest: int) -> dict[str, Any]:
    """The named values of a file whose `version` is at most `newest`."""

    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found and found[key] != value:
                raise bad_key(path, key, "It stands twice, with different values. Remove one.")
            found[key] = value
        return found

    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        content = json.loads(text, object_pairs_hook=once)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path} is damaged at line {error.lineno}, column {error.colno}: {error.msg}. Correct "
            "it as JSON, or save it anew from the window."
        ) from None
    except RecursionError:
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} is damaged at line 1: named values in {{ }} must begin there.")
    version = content.get("version")
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise bad_key(path, "version", f"Give a number without quotes. The newest is {newest}.")
    if version > newest:
        raise InputError(f"{path} was written by a newer napari-perfrecon. Update the plugin.")
    return content


def named_values(path: Path, key: str, values: Any) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise bad_key(path, key, "It must hold named values in { }.")
    return values


def settings_at(path: Path, key: str, kind: type[Group], values: Any) -> Group:
    """The group of settings that stands under `key`."""
    try:
        return kind(**named_values(path, key, values))
    except TypeError:  # A setting called "self".
        raise bad_key(path, f"{key}.self", "There is no such setting. Remove it.") from None
    except InputError as error:
        if not isinstance(values, dict):
            raise
        # pydantic's own error says which value it was, unless two of them disagree.
        place = getattr(error.__context__, "errors", lambda: [{"loc": ()}])()[0]["loc"]
        raise bad_key(path, ".".join([key, *map(str, place[:1])]), str(error)) from None
