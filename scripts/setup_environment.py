"""Sets up `.venv` and the system libraries. It needs nothing but Python's standard library."""

# An old Python must get as far as `check_python`.
from __future__ import annotations

import ctypes.util
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
VERSIONS = ("3.11", "3.12", "3.13")

#: The libraries that Qt and OpenGL load, and the Debian package of each.
_LIBRARIES = {
    "EGL": "libegl1",
    "GL": "libgl1",
    "GLX_mesa": "libglx-mesa0",
    "dbus-1": "libdbus-1-3",
    "fontconfig": "libfontconfig1",
    "glib-2.0": "libglib2.0-0",
    "X11-xcb": "libx11-xcb1",
    "xcb-cursor": "libxcb-cursor0",
    "xcb-icccm": "libxcb-icccm4",
    "xcb-image": "libxcb-image0",
    "xcb-keysyms": "libxcb-keysyms1",
    "xcb-randr": "libxcb-randr0",
    "xcb-render-util": "libxcb-render-util0",
    "xcb-shape": "libxcb-shape0",
    "xcb-xinerama": "libxcb-xinerama0",
    "xkbcommon-x11": "libxkbcommon-x11-0",
}


def check_python() -> None:
    """Stop on a Python for which a dependency has no wheel."""
    version = ".".join(map(str, sys.version_info[:2]))
    if version not in VERSIONS:
        sys.exit(
            f"napari-perfrecon needs Python {VERSIONS[0]} to {VERSIONS[-1]}, and this is "
            f"{version}, for which some of its dependencies have no wheels. Nothing was "
            f"installed. Run this again with one of those:\n  python{VERSIONS[-1]} {sys.argv[0]}"
        )


def headless() -> bool:
    """Whether this is Linux without a screen."""
    screens = ("DISPLAY", "WAYLAND_DISPLAY")
    return sys.platform == "linux" and not any(os.environ.get(name) for name in screens)


def _run(*command: object, folder: Path = ROOT) -> None:
    words = [str(word) for word in command]
    if subprocess.run(words, cwd=folder, check=False).returncode:
        sys.exit(f"Set-up failed at: {' '.join(words)}")


def _missing_packages() -> list[str]:
    libraries = {
        name: package for name, package in _LIBRARIES.items() if headless() or "mesa" not in name
    }
    missing = [package for name, package in libraries.items() if not ctypes.util.find_library(name)]
    if headless():
        missing += [
            package
            for tool, package in (("xvfb-run", "xvfb"), ("xauth", "xauth"))
            if not shutil.which(tool)
        ]
        if missing:
            missing += ["libgl1-mesa-dri", "fonts-dejavu-core"]
    return missing


def _apt() -> list[str]:
    """The command that installs packages on headless Debian. Elsewhere it is empty."""
    if not headless() or not shutil.which("apt-get"):
        return []
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    if sudo and not shutil.which("sudo"):
        return []
    return [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]


def unpack_orthanc(venv: Path = VENV) -> None:
    """Put Debian's Orthanc into the environment. To install it would start a system service."""
    if (venv / "orthanc").exists() or not (apt := _apt()):
        return
    print(f"Unpacking Debian's orthanc into {venv}, and installing its libraries.", flush=True)
    _run(*apt, "update")
    with tempfile.TemporaryDirectory() as folder:
        _run("apt-get", "-qq", "download", "orthanc", folder=Path(folder))
        (package,) = Path(folder).glob("*.deb")
        needs = subprocess.check_output(["dpkg-deb", "--field", package, "Depends"], text=True)
        _run(*apt, "satisfy", "-y", "--no-install-recommends", needs.strip())
        _run("dpkg-deb", "--extract", package, venv / "orthanc")


def install_system_packages(optional: dict[str, str]) -> None:
    """On headless Debian, install what the window needs; elsewhere, name what is missing.

    `optional` maps programs that some tests use to their Debian packages.
    """
    if sys.platform != "linux":
        return
    needed = _missing_packages()
    wanted = needed + [package for tool, package in optional.items() if not shutil.which(tool)]
    if wanted and (apt := _apt()):
        print(f"Installing Debian packages with apt-get: {' '.join(wanted)}", flush=True)
        _run(*apt, "update")
        _run(*apt, "install", "-y", "--no-install-recommends", *wanted)
    elif needed:
        sys.exit(
            "The window needs system libraries that are missing. Install these, or your "
            f"distribution's equivalents, and run this again:\n  {' '.join(needed)}"
        )


def install_python_packages(extras: str) -> None:
    """Make `.venv` and install the project into it, unless that is done already."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed-{extras}-{digest[:12]}"
    if stamp.exists():
        return
    print(
        f"Installing napari-perfrecon[{extras}] into {VENV}. This takes a few minutes.",
        flush=True,
    )
    made = subprocess.run([sys.executable, "-m", "venv", VENV], check=False).returncode == 0
    if not made:
        sys.exit("Python's venv module is incomplete. On Debian or Ubuntu, install python3-venv.")
    _run(PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extras}]")
    # pip compiles what it copies, which an editable project is not.
    _run(PYTHON, "-m", "compileall", "-q", "napari_perfrecon")
    stamp.touch()


def run_with_screen(*arguments: str, folder: Path = ROOT) -> int:
    """Run the environment's Python, on a virtual screen if there is no real one."""
    command = [str(PYTHON), *arguments]
    if headless():
        print("There is no screen, so the window opens on a virtual one (Xvfb).", flush=True)
        command = ["xvfb-run", "--auto-servernum", "-s", "-screen 0 1920x1080x24", *command]
    return subprocess.run(command, cwd=folder, check=False).returncode
