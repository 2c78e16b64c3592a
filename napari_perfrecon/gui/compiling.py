"""Gets the kernels ready in the background, once in each process."""

import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module

from ..study.warm_up import warm_up


def _compile() -> None:
    # Compiling in a thread would hold the GIL for seconds and make the window stutter. Another
    # process fills numba's cache instead, and this one only loads from it. If that process cannot
    # run, the kernels compile here.
    with suppress(OSError, subprocess.TimeoutExpired):
        command = [sys.executable, "-P", "-m", "napari_perfrecon.study.warm_up"]
        hidden = getattr(subprocess, "CREATE_NO_WINDOW", 0)
        subprocess.run(command, capture_output=True, check=False, timeout=600, creationflags=hidden)
    with suppress(RuntimeError, ImportError):  # Python may be shutting down.
        warm_up()
        # napari imports this when it makes its first Labels layer.
        import_module("pandas")


@cache
def background_compilation() -> threading.Thread:
    """The thread that prepares the kernels. The first call starts it."""
    thread = threading.Thread(target=_compile, name="perfrecon-compile", daemon=True)
    thread.start()
    return thread
