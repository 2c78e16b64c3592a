"""The live preview: one slice, restarted from where it is, with its maps at every iterate."""

import time
from collections.abc import Iterator
from contextlib import suppress

from ...errors import InputError
from ..state import Study
from .mapping import with_maps
from .problems import Problems
from .reconstruction import Progress, reconstruct_slices

_SECONDS_BETWEEN = 0.15


def preview(study: Study, z: int, problems: Problems) -> Iterator[Progress]:
    """Yield a few iterates a second, and the last. They carry maps if the study has some."""
    shown_at = 0.0
    for progress in reconstruct_slices(study, [z], warm=True, problems=problems):
        run = progress.reconstruction.runs[z]
        too_soon = len(run.psnr) == 1 or time.perf_counter() - shown_at < _SECONDS_BETWEEN
        if too_soon and not run.finished:
            continue
        if study.maps is not None and (study.aif or not study.maps.aif):
            # Why maps cannot be computed is for the Maps step to say.
            with suppress(InputError):
                current = study.change(
                    reconstruction=progress.reconstruction, use_reconstruction=True
                )
                progress = progress._replace(maps=with_maps(current, z).maps)
        yield progress
        shown_at = time.perf_counter()
