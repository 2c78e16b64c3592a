"""FTVNNR (Yao et al.): spatial total variation plus the nuclear norm."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from ..priors.nuclear_norm import NuclearNorm, noise_singular_value
from ..priors.total_variation import TotalVariation
from ..problem import Problem
from ..settings import ReconSettings
from ..solver import gfbs
from .gfbs import for_both_parts

_TV_PER_NOISE = 0.003
_NUCLEAR_PER_NOISE = 0.05
_INERTIA = 0.85


def solve_ftvnnr(
    problem: Problem, settings: ReconSettings, n_iterations: int
) -> Iterator[np.ndarray]:
    """Yield the start, then iterates that minimise ½‖A x − y‖² + λ₁ Σₜ TV(xₜ) + λ₂ ‖x‖*.

    The objective is convex, so GFBS reaches the same minimum as the authors' primal-dual scheme.
    """
    start, level = problem.start, problem.noise * settings.smoothing
    priors = [
        for_both_parts(lambda _: TotalVariation(_TV_PER_NOISE * level, 4), start[0]),
        NuclearNorm(_NUCLEAR_PER_NOISE * level * noise_singular_value(start.shape)),
    ]
    yield start
    yield from gfbs(
        problem.encoding, problem.samples, priors, (0.5, 0.5), start, repeat(1.0), inertia=_INERTIA
    )
