"""The `perfrecon` command."""

import sys
import warnings
from collections.abc import Sequence

from ..error_log import log_unexpected
from ..errors import InputError, UnusedSettingWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A refusal is one message on standard error and a non-zero result."""
    for stream in (sys.stdout, sys.stderr):
        # A redirected Windows console cannot encode Δ or λ.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        from .parser import parse

        options = parse(list(sys.argv[1:] if arguments is None else arguments))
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
        print(f"perfrecon: {log_unexpected(error)}", file=sys.stderr)
        return 1
