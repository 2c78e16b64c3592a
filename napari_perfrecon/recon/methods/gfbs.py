"""The method of Ulas et al.: dynamic TV and nonlocal means, joined by GFBS."""

from collections.abc import Callable, Iterator

import numpy as np

from ..priors.nonlocal_means import NonlocalPrior
from ..priors.total_variation import DynamicTV
from ..problem import Problem
from ..settings import ReconSettings
from ..solver import Prior, gfbs, relaxations

#: The automatic λ₁ and h, in units of the estimated noise.
_TV_PER_NOISE = 0.01
_H_PER_NOISE = 0.9


class BothParts:
    """Applies a prior for real images to the real and the imaginary part separately."""

    def __init__(self, real: Prior, imaginary: Prior) -> None:
        self.real, self.imaginary = real, imaginary

    def prox(self, point: np.ndarray, step: float, current: np.ndarray) -> np.ndarray:
        result = np.empty_like(point)
        result.real = self.real.prox(point.real, step, current.real)
        result.imag = self.imaginary.prox(point.imag, step, current.imag)
        return result


def for_both_parts(make: Callable[[np.ndarray], Prior], baseline: np.ndarray) -> Prior:
    """`make(baseline)` for real images; for complex ones, one such prior for each part."""
    if np.iscomplexobj(baseline):
        return BothParts(make(baseline.real), make(baseline.imag))
    return make(baseline)


def paper_priors(problem: Problem, settings: ReconSettings, baseline: np.ndarray) -> list[Prior]:
    """The nonlocal prior and dynamic TV. Algorithm 1 doubles both λ."""
    automatic = _TV_PER_NOISE * problem.part_noise * settings.smoothing
    strength = automatic if settings.tv_strength is None else settings.tv_strength
    h = settings.h or _H_PER_NOISE * problem.part_noise * settings.smoothing**0.5
    fraction = 2 * settings.nonlocal_strength
    return [
        for_both_parts(
            lambda _: NonlocalPrior(fraction, h, settings.window, settings.patch), baseline
        ),
        for_both_parts(lambda image: DynamicTV(2 * strength, image, settings.tv_steps), baseline),
    ]


def solve_gfbs(
    problem: Problem, settings: ReconSettings, n_iterations: int
) -> Iterator[np.ndarray]:
    """Yield the start, then the iterates of Algorithm 1."""
    if settings.start == "zero-filled":
        start = problem.zero_filled()
        baseline = start[0]
    else:
        start = problem.start
        baseline = start.mean(axis=0)
    yield start
    yield from gfbs(
        problem.encoding,
        problem.samples,
        paper_priors(problem, settings, baseline),
        (1 - settings.tv_weight, settings.tv_weight),
        start,
        relaxations(settings.relaxation, settings.adaptive),
        settings.step,
    )
