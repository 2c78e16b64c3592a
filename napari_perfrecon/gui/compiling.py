"""Gets the kernels ready in the background, once in each process, behind all other work."""

import atexit
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from importlib import import_module

from ..study.warm_up import warming_up
from .jobs import THREAD_NAME

_COMMAND = (sys.executable, "-P", "-m", "napari_perfrecon.study.warm_up")
_PAUSE = 0.1
_WINDOWS_FLAGS = ("CREATE_NO_WINDOW", "IDLE_PRIORITY_CLASS")


def _a_job_is_running() -> bool:
    return any(one.name == THREAD_NAME for one in threading.enumerate())


def _fill_cache() -> bool:
    """Compile in another process: a thread would hold the GIL and make the window stutter."""
    try:
        process = subprocess.Popen(
            _COMMAND,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=sum(getattr(subprocess, name, 0) for name in _WINDOWS_FLAGS),
            process_group=None if sys.platform == "win32" else 0,
        )
    except OSError:
        return False
    atexit.register(process.kill)
    while process.poll() is None:
        if sys.platform != "win32" and _a_job_is_running():
            with suppress(OSError):  # Only the group's priority reaches all of its threads.
                os.setpriority(os.PRIO_PGRP, process.pid, 19)
        time.sleep(_PAUSE)
    return process.returncode == 0


def _prepare() -> None:
    if not _fill_cache():
        return  # Each kernel is then compiled when it is needed.
    with suppress(RuntimeError, ImportError):  # Python may be shutting down.
        for _ in warming_up():
            # Loading from the cache holds the GIL too, which a series that is opening needs.
            while _a_job_is_running():
                time.sleep(_PAUSE)
        # napari imports this when it makes its first Labels layer.
        import_module("pandas")


@cache
def background_compilation() -> threading.Thread:
    """The thread that prepares the kernels. The first call starts it."""
    thread = threading.Thread(target=_prepare, name="perfrecon-compile", daemon=True)
    thread.start()
    return thread
