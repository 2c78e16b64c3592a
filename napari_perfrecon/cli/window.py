"""`perfrecon` without a command. Its help and its refusals need no numerical library."""

import argparse
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..environment import redirect_napari
from ..errors import InputError

COMMANDS = {
    "info": "Show what a file holds, and where each value comes from.",
    "recon": "Reconstruct raw data, or undersample a series and reconstruct it.",
    "dsc": "Compute CBF, CBV, MTT and leakage maps.",
    "dce": "Compute Ktrans, vp and ve maps.",
    "compare": "Find how far a series can be accelerated before its maps disagree.",
    "batch": "Apply saved settings to many examinations.",
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def window_parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  perfrecon {name:8}{text}" for name, text in COMMANDS.items())
    parser = Parser(
        prog="perfrecon",
        description="Open the perfusion workbench. Research software, not a medical device.",
        epilog=f"commands without a screen (each has its own --help):\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "file", type=Path, nargs="?", metavar="FILE", help="a series or a study to open"
    )
    source.add_argument(
        "--demo",
        choices=("dsc", "stroke", "dce", "coils", "stars"),
        help="open a generated sample brain",
    )
    parser.add_argument("--version", action="version", version=f"perfrecon {__version__}")
    parser.set_defaults(run=window)
    return parser


def window(options: argparse.Namespace) -> None:
    """Open napari with the workbench."""
    if options.file is not None and not options.file.exists():
        raise InputError(
            f"{options.file} is neither a file nor a command. Check the name, or see 'perfrecon "
            "--help'."
        )
    if not any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
        raise InputError("The window needs Qt. Install the plugin with its extra: '.[all]'.")
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(os.environ.get(name) for name in screens):
        raise InputError(
            "There is no screen (DISPLAY is not set). Run this on a desktop, or use a command "
            "that needs none: see 'perfrecon --help'."
        )
    redirect_napari()
    from ..gui.launch import launch

    launch(options.file, options.demo)
