"""Lets the package start in a read-only install, without a home, and in any working folder."""

import os
import stat
import sys
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import platformdirs


def probe(folder: Path) -> None:
    """Raise the `OSError` that making the folder, or a file in it, would. Nothing is left."""
    folder = folder.absolute()
    nearest = next((one for one in (folder, *folder.parents) if os.path.lexists(one)), folder)
    trial = nearest / f".perfrecon-{uuid.uuid4().hex[:8]}"
    trial.touch(exist_ok=False)
    trial.unlink()


def is_writable(folder: Path) -> bool:
    try:
        probe(folder)
    except OSError:
        return False
    return True


@cache
def spare_folder() -> Path:
    """A temporary folder of this user alone. It is the same in the next run, if that is safe."""
    if not hasattr(os, "getuid"):  # Windows gives each user a temporary folder.
        return Path(tempfile.gettempdir(), "napari-perfrecon")
    folder = Path(tempfile.gettempdir(), f"napari-perfrecon-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        # numba runs what it finds in its cache, so nobody else may have put anything there.
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o77:
            return folder
    return Path(tempfile.mkdtemp(prefix="napari-perfrecon-"))


def state_folder() -> Path:
    """Where presets, unsaved work and error logs are kept."""
    if chosen := os.environ.get("PERFRECON_STATE_DIR"):
        return Path(chosen)
    usual = platformdirs.user_state_path("napari-perfrecon")
    with suppress(OSError):
        return usual if is_writable(usual) else spare_folder() / "state"
    return usual


def _redirect(variable: str, *usual: Path) -> None:
    """Point a library's variable at the spare folder, unless it can write where it would."""
    chosen = os.environ.get(variable)
    if not all(map(is_writable, [Path(chosen)] if chosen else usual)):
        with suppress(OSError):
            folder = spare_folder() / variable.lower()
            folder.mkdir(parents=True, exist_ok=True)
            os.environ[variable] = str(folder)


def redirect_caches() -> None:
    """For numba and matplotlib."""
    caches = platformdirs.user_cache_path()
    _redirect("NUMBA_CACHE_DIR", caches / "numba")
    _redirect("MPLCONFIGDIR", caches / "matplotlib", platformdirs.user_config_path("matplotlib"))


def redirect_napari() -> None:
    """For napari's settings and themes. It reads these variables when it is imported."""
    _redirect("XDG_CACHE_HOME", platformdirs.user_cache_path("napari"))
    _redirect("XDG_CONFIG_HOME", platformdirs.user_config_path("napari"))


def shield_gdcm() -> None:
    """python-gdcm takes anything called `dl` or `DLFCN` for a module of Python 2, and fails.

    If there is such a thing, gdcm is imported now with those names hidden.
    """
    names = ("dl", "DLFCN")
    if "gdcm" in sys.modules or not any(one in sys.modules or find_spec(one) for one in names):
        return
    theirs = {name: sys.modules[name] for name in names if name in sys.modules}
    sys.modules.update(dict.fromkeys(names))  # type: ignore[arg-type]
    try:
        with suppress(ImportError):
            import_module("gdcm")
    finally:
        for name in names:
            del sys.modules[name]
        sys.modules.update(theirs)
