"""Runs any method to its stopping rule, slice by slice."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..sampling.kspace import KSpace
from .gfbs import solve_gfbs
from .problem import Problem
from .settings import ReconSettings, preset_settings


class Method(NamedTuple):
    """`solve` yields its start and then its iterates; `n_iterations` is its default limit."""

    solve: Callable[[Problem, ReconSettings, int], Iterator[np.ndarray]]
    n_iterations: int


METHODS = {
    "gfbs": Method(solve_gfbs, 20),
    "view-sharing": Method(lambda problem, *_: iter([problem.shared]), 0),
    "zero-filled": Method(lambda problem, *_: iter([problem.zero_filled()]), 0),
}


@dataclass(frozen=True, eq=False)
class Iterate:
    """One estimate of a slice. `index` is 0 for the start; `change` is ‖Δx‖² / ‖x‖²."""

    problem: Problem
    estimate: np.ndarray
    index: int
    limit: int
    change: float
    restore: bool

    def images(self) -> np.ndarray:
        """A new (t, y, x) array in the intensity units of the input."""
        estimate = self.problem.restore_samples(self.estimate) if self.restore else self.estimate
        return self.problem.output(estimate)


def iterate_slice(kspace: KSpace, settings: ReconSettings) -> Iterator[Iterate]:
    """Yield the iterates of a (t, y, x) k-space, until the stopping rule holds."""
    problem = Problem.of(kspace)
    method = METHODS[settings.method]
    limit = method.n_iterations and (settings.iterations or method.n_iterations)
    previous = None
    for index, estimate in enumerate(method.solve(problem, settings, limit)):
        change = np.nan if previous is None else _relative_change(estimate, previous)
        if index and not np.isfinite(change):
            raise InputError(
                f"The reconstruction diverged at iteration {index}. Lower the relaxation or the "
                "step, or return to the default settings."
            )
        restore = settings.restore_samples and index > 0
        yield Iterate(problem, estimate, index, limit, change, restore)
        # The first moves of a split solver can be tiny although it is far from converged.
        if index >= limit or (index >= 3 and change <= settings.tolerance):
            return
        previous = estimate


def _relative_change(estimate: np.ndarray, previous: np.ndarray) -> float:
    return _energy(estimate - previous) / (_energy(previous) or 1.0)


def _energy(values: np.ndarray) -> float:
    rows = np.ascontiguousarray(values).view(np.float32).reshape(-1, values.shape[-1])
    return float(np.einsum("ij,ij->i", rows, rows).sum(dtype=np.float64))


def reconstruct(
    kspace: KSpace, method: str | None = None, *, preset: str = "default", **settings: Any
) -> np.ndarray:
    """Reconstruct float32 images with the shape and the intensity units of the input.

    Complex images are returned as their magnitude. `preset` is "default" or "published", and
    `settings` are the names listed in docs/reconstruction.md, such as `smoothing=2`.
    """
    if not isinstance(kspace, KSpace):
        raise InputError(
            f"reconstruct needs a KSpace, not {type(kspace).__name__}. Make one with "
            "undersample(images, mask) or KSpace(samples, mask, real=...)."
        )
    if method is not None:
        settings["method"] = method
    chosen = preset_settings(preset, **settings)
    n_frames, n_y, n_x = kspace.mask.shape
    images = np.empty((n_frames, kspace.n_slices, n_y, n_x), dtype=np.float32)
    for z in range(kspace.n_slices):
        images[:, z] = deque(iterate_slice(kspace.slice(z), chosen), maxlen=1)[0].images()
    return images.reshape(kspace.samples.shape)
