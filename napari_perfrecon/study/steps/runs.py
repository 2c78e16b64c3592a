"""The table of finished reconstructions, within a memory budget."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..results import Reconstruction, Run
from ..state import Study
from .reconstruction import blank_images

#: Past this many bytes of images, the oldest runs keep only their settings and scores.
BUDGET = 400 * 2**20


def run_of(made: Reconstruction, name: str, seconds: float, ccc: Mapping[str, float]) -> Run:
    """A record that holds only the slices that were reconstructed."""
    slices = dict(sorted(made.runs.items()))
    score = float(np.mean([run.psnr[-1] for run in slices.values()]))
    images = made.images[:, list(slices)]
    return Run(name, made.sampling, made.settings, slices, images, score, ccc, seconds)


def record_run(
    study: Study, seconds: float, ccc: Mapping[str, float], budget: int = BUDGET
) -> tuple[Run, ...]:
    """The study's runs, with its present reconstruction added."""
    assert study.reconstruction is not None
    names = {run.name for run in study.runs}
    name = next(
        name for n in range(len(names) + 1, 2 * len(names) + 2) if (name := f"Run {n}") not in names
    )
    kept: list[Run] = []
    for run in (run_of(study.reconstruction, name, seconds, ccc), *reversed(study.runs)):
        budget -= 0 if run.images is None else run.images.nbytes
        kept.append(run if budget >= 0 or run.images is None else replace(run, images=None))
    return tuple(reversed(kept))


def restore_run(study: Study, run: Run) -> Study:
    """The study with a run's images as its reconstruction, and the run's settings."""
    if run.images is None:
        raise InputError(
            f"The images of '{run.name}' were dropped to save memory. Restore its settings and "
            "reconstruct again."
        )
    images = blank_images(study)
    images[:, list(run.slices)] = run.images
    made = Reconstruction(images, run.slices, run.sampling, run.settings)
    return study.change(
        reconstruction=made, use_reconstruction=True, sampling=run.sampling, recon=run.settings
    )
