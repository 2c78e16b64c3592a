"""`python -m napari_perfrecon` is the `perfrecon` command."""

import sys

from .cli import main

sys.exit(main())
