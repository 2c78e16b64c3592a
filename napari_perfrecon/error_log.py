"""The log of an unexpected error. Messages and paths may name a patient, so it holds neither."""

import platform
import traceback
import uuid
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version

from . import __version__
from .environment import spare_folder, state_folder

_LIBRARIES = ("numpy", "scipy", "numba", "nibabel", "pydicom", "highdicom", "napari", "dask")


def _lines(error: BaseException | None) -> Iterator[str]:
    yield f"napari-perfrecon {__version__}"
    yield f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            yield f"{name} {version(name)}"
    seen: set[int] = set()
    while error is not None and id(error) not in seen:
        yield f"\n{'After ' if seen else ''}{type(error).__module__}.{type(error).__qualname__}"
        seen.add(id(error))
        for frame, line in traceback.walk_tb(error.__traceback__):
            yield f"  {frame.f_globals.get('__name__')}, line {line}, in {frame.f_code.co_name}"
        error = error.__cause__ or error.__context__


def log_unexpected(error: BaseException) -> str:
    """Write the log, and return one line for the user."""
    text, lead = "\n".join(_lines(error)) + "\n", f"Unexpected error ({type(error).__name__})."
    name = f"error-{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}.log"
    for folder in (state_folder, spare_folder):
        with suppress(OSError):
            path = folder() / "logs" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
            return f"{lead} Please report it with this log, which names no patient: {path}"
    return f"{lead} No log could be written. Set PERFRECON_STATE_DIR to a folder, and try again."
