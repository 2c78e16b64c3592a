"""The default method: the priors of Ulas et al. and a locally low-rank one, joined by GFBS.

    ½‖A x − y‖² + Σ_blocks LR_τ(x − x̄) + Σₜ λₜ TV(xₜ − x̄) + μ TV(x̄) + 2 λ₂ NL(x)

x̄ is the mean over time. The low-rank and nonlocal terms are known by the filters that stand in
for their proximal maps. The threshold τ falls geometrically to 0.15 σ, and λₜ and μ fall with √τ.
So the result is the end of a schedule, and not the minimum of one fixed function.
"""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from ..method import ITERATIVE, Method, MethodSettings
from ..priors.low_rank import LocalLowRank
from ..priors.nonlocal_means import NonlocalPrior
from ..priors.small_structures import BregmanCorrection
from ..priors.total_variation import DynamicTV
from ..problem import Problem
from ..solver import for_both_parts, gfbs

#: The low-rank threshold falls from a share of view sharing's error to a share of the noise.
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
#: Small structures are restored after this first share of the iterations.
_UNCORRECTED = 0.2
#: The largest factor by which a frame's temporal curvature multiplies its total variation.
_MAX_CURVATURE = 10.0


def _temporal_curvature(images: np.ndarray) -> np.ndarray:
    """How much further each frame lies from the mean of its neighbours than frames usually do.

    The few frames of a fast first pass can borrow little from the others, so their aliasing is
    the worst, and it sits in the vessels. They need the most help from total variation.
    """
    if len(images) < 3:
        return np.ones(len(images))
    bends = np.abs(np.diff(images[..., ::2, ::2], 2, axis=0)).reshape(len(images) - 2, -1)
    sizes = np.pad(np.sqrt(np.einsum("tv,tv->t", bends, bends)), 1, mode="edge")
    return np.asarray(np.clip(sizes / max(float(np.median(sizes)), 1e-12), 1, _MAX_CURVATURE))


def solve(problem: Problem, settings: MethodSettings) -> Iterator[np.ndarray]:
    """Yield the start, then one estimate for each iteration of the annealing schedule."""
    start, noise = problem.start, problem.noise
    n_iterations = settings.iterations or METHOD.iterations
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
        BregmanCorrection(low_rank, round(_UNCORRECTED * n_iterations)),
        for_both_parts(variation, baseline),
        for_both_parts(
            lambda _: NonlocalPrior(2 * settings.nonlocal_strength, h, 3, 3, reuse=3), baseline
        ),
    ]
    encoding, samples, inertia = problem.encoding, problem.samples, settings.inertia
    iterates = gfbs(encoding, samples, priors, _WEIGHTS, start, repeat(1.0), inertia=inertia)
    yield start
    estimate, n_averaged = start, 0
    for index, threshold in enumerate(thresholds, start=1):
        if index % 6 == 1:
            curvature = _temporal_curvature(estimate)
        level = float(np.sqrt(threshold * last)) * settings.tv_factor
        for prior in variations:
            prior.changes.strength = _TV_OF_CHANGES * level * curvature
            prior.mean.strength = _TV_OF_MEAN * level
        current = next(iterates)
        n_averaged += index > (1 - _AVERAGED) * n_iterations
        estimate = current if n_averaged < 2 else estimate + (current - estimate) / n_averaged
        yield estimate


_LOW_RANK = ("low_rank_factor", "block", "pooling", "couple_slices")
_USES = (*ITERATIVE, *_LOW_RANK, "tv_factor", "nonlocal_strength", "h", "inertia")
METHOD = Method("gfbs-lr", "GFBS with low rank", solve, 36, _USES, anneals=True)
