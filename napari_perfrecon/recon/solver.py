"""Generalised forward-backward splitting (Raguet, Fadili and Peyré; Algorithm 1 of Ulas et al.)."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from ..sampling.encoding import Encoding


class Prior(Protocol):
    """A penalty g, known by its proximal map."""

    def prox(self, point: np.ndarray, step: float, current: np.ndarray) -> np.ndarray:
        """argmin_x ‖x − point‖² / (2 step) + g(x), as a new array.

        A prior that adapts to the images, through a baseline or weights, takes them from the
        `current` iterate.
        """


def relaxations(first: float, adaptive: bool) -> Iterator[float]:
    """The relaxation α of each iteration. The adaptive sequence tends to 1.47."""
    alpha = first
    while True:
        yield alpha
        if adaptive:
            alpha = 1 + (2 * alpha - 1) / (1 + math.sqrt(1 + 4 * alpha**2))


def gfbs(
    encoding: Encoding,
    samples: np.ndarray,
    priors: Sequence[Prior],
    weights: Sequence[float],
    start: np.ndarray,
    relaxation: Iterator[float],
    step: float = 1.0,
) -> Iterator[np.ndarray]:
    """Yield iterates that minimise ½‖A x − y‖² + Σᵢ gᵢ(x). The caller decides when to stop.

    With γ = `step` / ‖A‖², weights wᵢ that sum to 1, and every zᵢ starting at `start`:

        zᵢ ← zᵢ + α (prox_{γ/wᵢ gᵢ}(2x − zᵢ − γ Aᴴ(A x − y)) − x)
        x  ← Σᵢ wᵢ zᵢ

    For fixed convex priors this converges when `step` < 2 and α < min(3/2, 1/2 + 1/`step`).
    Each iterate is a new array that the solver does not change afterwards.
    """
    gamma = step / encoding.norm_squared
    current = start
    splits = [start.copy() for _ in priors]
    for alpha in relaxation:
        reflected = encoding.adjoint(samples - encoding.forward(current))
        reflected *= gamma
        reflected += current
        reflected += current
        following = np.zeros_like(current)
        for prior, weight, split in zip(priors, weights, splits, strict=True):
            move = prior.prox(reflected - split, gamma / weight, current)
            move -= current
            move *= alpha
            split += move
            following += np.multiply(split, weight, out=move)
        current = following
        yield current
