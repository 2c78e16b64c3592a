"""The samples of a study's slices, and the reconstruction problems that they pose."""

import numpy as np

from ...recon.problem import Problem
from ...recon.run import problem_of
from ...sampling.interpolation import resized
from ...sampling.kspace import KSpace, undersample
from ...sampling.masks import sampling_mask
from ...sampling.raw import RawKSpace
from ..state import Study


def study_mask(study: Study) -> np.ndarray:
    """The (t, y, x) mask of the present sampling settings, or that of the scan itself."""
    if study.raw is not None and not study.has_reference and study.raw.trajectory is None:
        return study.raw.mask(0)
    chosen = study.sampling
    shape = (len(study.series.data), *study.sampled_matrix(chosen))
    return sampling_mask(chosen.mask, shape, chosen.factor, chosen.seed)


def sampled(study: Study, mask: np.ndarray, slab: range) -> KSpace | RawKSpace:
    """The k-space of a few slices at a time, which keeps memory bounded."""
    data, chosen = study.series.data, study.sampling
    noise = chosen.noise and chosen.noise * max(0.0, float(data.max()))
    seeds = [chosen.seed * data.shape[1] + z for z in slab]
    if study.raw is None:
        parts = [
            undersample(resized(data[:, z], mask.shape[1:]), mask, noise=noise, seed=seed).samples
            for z, seed in zip(slab, seeds, strict=True)
        ]
        return KSpace(parts[0] if len(slab) == 1 else np.stack(parts, axis=1), mask, real=True)
    raw = study.raw.slab(slab)
    return raw.undersampled(mask, noise, seeds[0]) if study.has_reference else raw


class Problems:
    """Makes problems, and keeps the last, so that a run with other settings starts at once."""

    def __init__(self) -> None:
        self._last: tuple[object, np.ndarray, range, Problem] | None = None

    def of(self, study: Study, slab: range) -> Problem:
        """The problem of these slices, with the study's present sampling."""
        key, last = (study.series, study.raw, study.sampling), self._last
        if last is None or last[0] != key:
            mask = study_mask(study)
        elif last[2] == slab:
            return last[3]
        else:
            mask = last[1]
        self._last = last = None
        problem = problem_of(sampled(study, mask, slab))
        self._last = key, mask, slab, problem
        return problem
