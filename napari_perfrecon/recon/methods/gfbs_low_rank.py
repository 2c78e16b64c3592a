"""The default method: the paper's two priors and a locally low-rank one, joined by GFBS."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from ..priors.low_rank import LocalLowRank
from ..priors.nonlocal_means import NonlocalPrior
from ..priors.small_structures import KeepingRareStructures
from ..priors.total_variation import DynamicTV
from ..problem import Problem
from ..settings import ReconSettings
from ..solver import gfbs
from .gfbs import for_both_parts

#: The low-rank threshold falls from a share of the sharing_error to a share of the noise.
_FIRST_THRESHOLD = 0.9
_LAST_THRESHOLD = 0.15
#: Where it starts, as a share of the noise, if the aliasing has been cleared by an earlier run.
_RESUMED_THRESHOLD = 0.45
#: Total variation of the changes and of the mean, relative to the threshold.
_TV_OF_CHANGES = 0.035
_TV_OF_MEAN = 0.025
_TV_STEPS = 4
_H_PER_NOISE = 1.1
#: Shares of the low-rank prior, dynamic TV and the nonlocal prior.
_WEIGHTS = (0.66, 0.26, 0.08)
#: Block sizes in turn, relative to the setting.
_SIZES = (0.5, 1.0, 0.75, 1.5)
#: The result is the mean of this last share of the iterates, whose block grids all differ.
_AVERAGED = 0.2
#: Rare structures are given back after this first share of the iterations.
_UNCORRECTED = 0.2
#: The most by which a frame's novelty multiplies its total variation.
_MOST_NOVELTY = 10.0


def _novelty(images: np.ndarray) -> np.ndarray:
    """How much further each frame lies from the mean of its neighbours than frames usually do.

    The few frames of a fast first pass can borrow little from the others, so their aliasing is
    the worst, and it sits in the vessels. They need the most help from total variation.
    """
    if len(images) < 3:
        return np.ones(len(images))
    bends = np.abs(np.diff(images[..., ::2, ::2], 2, axis=0)).reshape(len(images) - 2, -1)
    sizes = np.pad(np.sqrt(np.einsum("tv,tv->t", bends, bends)), 1, mode="edge")
    return np.asarray(np.clip(sizes / max(float(np.median(sizes)), 1e-12), 1, _MOST_NOVELTY))


def solve_gfbs_low_rank(
    problem: Problem, settings: ReconSettings, n_iterations: int
) -> Iterator[np.ndarray]:
    """Yield the start, then one estimate for each iteration of the annealing schedule."""
    start, noise = problem.start, problem.noise
    # Smoothing acts on where the schedule ends; its start only has to clear the aliasing.
    last = _LAST_THRESHOLD * noise * settings.smoothing
    first = (
        _RESUMED_THRESHOLD * noise if problem.annealed else _FIRST_THRESHOLD * problem.sharing_error
    )
    thresholds = np.geomspace(last, max(first, last), n_iterations)[::-1]
    # A block that spans slices is narrower, so that it holds as many voxels.
    side = settings.block / np.sqrt(start.shape[1] if start.ndim == 4 else 1)
    sizes = [max(2, round(side * factor)) for factor in _SIZES]
    low_rank = LocalLowRank(iter(thresholds * settings.low_rank_factor), sizes, settings.pooling)
    variations: list[DynamicTV] = []

    def variation(baseline: np.ndarray) -> DynamicTV:
        variations.append(DynamicTV(0, baseline, _TV_STEPS))
        return variations[-1]

    baseline = start.mean(axis=0)
    h = settings.h or _H_PER_NOISE * problem.part_noise * settings.smoothing**0.5
    priors = [
        KeepingRareStructures(low_rank, round(_UNCORRECTED * n_iterations)),
        for_both_parts(variation, baseline),
        for_both_parts(
            lambda _: NonlocalPrior(2 * settings.nonlocal_strength, h, 3, 3, reuse=3), baseline
        ),
    ]
    iterates = gfbs(
        problem.encoding,
        problem.samples,
        priors,
        _WEIGHTS,
        start,
        repeat(1.0),
        inertia=settings.inertia,
    )
    yield start
    estimate, n_averaged = start, 0
    for index, threshold in enumerate(thresholds, start=1):
        if index % 6 == 1:
            novelty = _novelty(estimate)
        level = float(np.sqrt(threshold * last)) * settings.tv_factor
        for prior in variations:
            prior.changes.strength = _TV_OF_CHANGES * level * novelty
            prior.mean.strength = _TV_OF_MEAN * level
        current = next(iterates)
        n_averaged += index > (1 - _AVERAGED) * n_iterations
        estimate = current if n_averaged < 2 else estimate + (current - estimate) / n_averaged
        yield estimate
