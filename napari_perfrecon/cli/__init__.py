"""The `perfrecon` command."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import InputError, UnusedSettingWarning
from .window import COMMANDS, window_parser


def _parse(words: list[str], own_process: bool) -> argparse.Namespace:
    if own_process:
        # Our pool fills the cores, and OpenBLAS's own threads would spin on them after each call.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not words or words[0] not in COMMANDS:
        return window_parser().parse_args(words)
    # Libraries live as long as the process. Searching them for garbage, while they load and again
    # at the end, takes a fifth of a short command.
    if own_process:
        gc.disable()
    try:
        from .parser import parse
    finally:
        if own_process:
            gc.freeze()
            gc.enable()
    return parse(words)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A refusal is one message on standard error and a non-zero result."""
    for stream in (sys.stdout, sys.stderr):
        # A redirected Windows console cannot encode Δ or λ.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        options = _parse(list(sys.argv[1:] if arguments is None else arguments), arguments is None)
        with warnings.catch_warnings(action="always", category=UnusedSettingWarning):
            warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
            return int(options.run(options) or 0)
    except (InputError, OSError) as error:
        print(f"perfrecon: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print(
            "perfrecon: Out of memory. Close other programs, or use fewer slices.", file=sys.stderr
        )
        return 1
    except KeyboardInterrupt:
        print("perfrecon: Stopped.", file=sys.stderr)
        return 130
    except Exception as error:
        from ..error_log import log_unexpected

        print(f"perfrecon: {log_unexpected(error)}", file=sys.stderr)
        return 1
