"""The way from one file to another, without a readable name: any name could be a patient's.

Each step is a salted hash, and is found again by listing its folder.
"""

import hashlib
import os
import secrets
import unicodedata
from pathlib import Path
from typing import Any

Route = dict[str, Any]


def _hashes(name: str, salt: str) -> list[str]:
    """Of the name, and of the name in any case. File systems differ in how they keep accents."""
    name = unicodedata.normalize("NFC", name)
    forms = (f"{salt}{one}".encode(errors="surrogatepass") for one in (name, name.casefold()))
    return [hashlib.sha256(one).hexdigest()[:16] for one in forms]


def route_to(target: Path, start: Path) -> Route:
    """The way from the root, and from the folder `start` if that is on the same drive."""
    target, start, salt = target.resolve(), start.resolve(), secrets.token_hex(16)
    route = {"salt": salt, "root": target.anchor}
    steps = {"steps": [_hashes(name, salt) for name in target.parts[1:]]}
    for up, folder in enumerate((start, *start.parents)):
        if target.is_relative_to(folder):
            return route | steps | {"up": up, "down": len(target.parts) - len(folder.parts)}
    return route | steps


def _descend(folder: Path, steps: list[list[str]], salt: str) -> Path | None:
    for left, step in zip(range(len(steps), 0, -1), steps, strict=True):
        try:
            names = sorted(os.listdir(folder))  # noqa: PTH208
        except OSError:
            return None
        if left == 1:  # BART's files are also named without their ending.
            names += [name.removesuffix(".cfl") for name in names if name.endswith(".cfl")]
        hashes = {name: _hashes(name, salt) for name in names}
        found = [name for form in (0, 1) for name in hashes if hashes[name][form] == step[form]]
        if not found:
            return None
        folder /= found[0]
    return folder


def follow(route: Route, start: Path, beside: Path | None = None) -> Path | None:
    """The target: as seen from `start`, else where it was, else in the folder `beside`."""
    steps, start = route["steps"], start.resolve()
    ways = [(Path(route["root"]), steps), *([(beside, steps[-1:])] if beside else [])]
    if route.get("up", len(start.parts)) < len(start.parts):
        ways.insert(0, ((start, *start.parents)[route["up"]], steps[len(steps) - route["down"] :]))
    return next(filter(None, (_descend(*way, route["salt"]) for way in ways)), None)
