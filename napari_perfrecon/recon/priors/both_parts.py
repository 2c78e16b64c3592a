"""Priors for real images, applied to complex ones."""

from collections.abc import Callable

import numpy as np

from ..solver import Prior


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
