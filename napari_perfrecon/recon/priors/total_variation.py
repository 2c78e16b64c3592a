"""Spatial total variation, and the paper's dynamic TV against a baseline image."""

import numpy as np

from ...parallel import fast_kernel, parallel_map, split


class TotalVariation:
    """λ Σₜ TV(xₜ) of real (..., y, x) images, where TV sums |∇xₜ| and λ has the units of x.

    The proximal map is solved in the dual by accelerated projected gradients (Beck and Teboulle,
    2009, doi:10.1109/TIP.2009.2028250). The dual is kept between calls, so a few steps suffice
    once the input settles. `strength` may also be an array with one λ for each frame.
    """

    def __init__(self, strength: float, n_steps: int = 15) -> None:
        self.strength: float | np.ndarray = strength
        self.n_steps = n_steps
        self._dual: np.ndarray | None = None

    def prox(self, point: np.ndarray, step: float, current: np.ndarray) -> np.ndarray:
        if not np.any(self.strength):
            return point.copy()
        frames = np.ascontiguousarray(point, dtype=np.float32).reshape(-1, *point.shape[-2:])
        if self._dual is None:
            self._dual = np.zeros((len(frames), 2, frames[0].size), dtype=np.float32)
        dual, result = self._dual, np.empty_like(frames)
        radii = np.atleast_1d(self.strength * step).astype(np.float32)
        radii = np.repeat(radii, len(frames) // len(radii))
        parallel_map(
            lambda part: _denoise(
                frames[part], dual[part], radii[part], self.n_steps, result[part]
            ),
            split(len(frames)),
        )
        return result.reshape(point.shape)


class DynamicTV:
    """λ Σₜ TV(xₜ − baseline), for real (t, ..., y, x) images (Chen et al., MICCAI 2014).

    The first call uses the given baseline. If `update` is set, later calls use the mean over
    time of the current iterate. That leaves the mean itself free; `mean.strength` puts total
    variation on it too, which fills k-space that few frames or none have sampled.
    """

    def __init__(
        self, strength: float, baseline: np.ndarray, n_steps: int = 15, update: bool = True
    ) -> None:
        self.changes = TotalVariation(strength, n_steps)
        self.mean = TotalVariation(0.0, 30)
        self._baseline: np.ndarray | None = baseline
        self._update = update

    def prox(self, point: np.ndarray, step: float, current: np.ndarray) -> np.ndarray:
        baseline = current.mean(axis=0) if self._baseline is None else self._baseline
        if self._update:
            self._baseline = None
        result = self.changes.prox(point - baseline, step, current)
        if self.mean.strength:
            mean = result.mean(axis=0) + baseline
            baseline = baseline + self.mean.prox(mean, step, mean) - mean
        result += baseline
        return result


@fast_kernel
def _denoise(
    frames: np.ndarray, duals: np.ndarray, radii: np.ndarray, n_steps: int, result: np.ndarray
) -> None:
    n_y, n_x = frames.shape[1:]
    size = n_y * n_x
    # A leading row of zeros lets the divergence read one row and one voxel back.
    ahead_y = np.zeros(n_x + size, dtype=np.float32)
    ahead_x = np.zeros(n_x + size, dtype=np.float32)
    image = np.zeros(size + n_x, dtype=np.float32)
    # The dual step of 1/8, and 0 where a forward difference would leave the frame.
    step_y = np.full(size, 0.125, dtype=np.float32)
    step_x = np.full(size, 0.125, dtype=np.float32)
    step_y[size - n_x :] = 0
    step_x[n_x - 1 :: n_x] = 0
    for t in range(len(frames)):
        frame, dual_y, dual_x = frames[t].ravel(), duals[t, 0], duals[t, 1]
        _copy(dual_y, ahead_y[n_x:])
        _copy(dual_x, ahead_x[n_x:])
        pace = 1.0
        for index in range(n_steps):
            _add_divergence(frame, ahead_y, ahead_x, n_x, image)
            following = (1 + np.sqrt(1 + 4 * pace * pace)) / 2
            momentum = np.float32((pace - 1) / following if index < n_steps - 1 else 0)
            pace = following
            _ascend(image, step_y, step_x, radii[t], momentum, dual_y, dual_x, ahead_y, ahead_x)
        _add_divergence(frame, ahead_y, ahead_x, n_x, result[t].ravel())


@fast_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@fast_kernel
def _add_divergence(
    frame: np.ndarray, field_y: np.ndarray, field_x: np.ndarray, n_x: int, out: np.ndarray
) -> None:
    here_y, here_x, left = field_y[n_x:], field_x[n_x:], field_x[n_x - 1 :]
    for i in range(len(frame)):
        out[i] = frame[i] + here_y[i] - field_y[i] + here_x[i] - left[i]


@fast_kernel
def _ascend(
    image: np.ndarray,
    step_y: np.ndarray,
    step_x: np.ndarray,
    radius: float,
    momentum: float,
    dual_y: np.ndarray,
    dual_x: np.ndarray,
    ahead_y: np.ndarray,
    ahead_x: np.ndarray,
) -> None:
    """One projected gradient step on the dual, and the extrapolation that follows it."""
    size = len(dual_y)
    n_x = len(image) - size
    below, right, field_y, field_x = image[n_x:], image[1:], ahead_y[n_x:], ahead_x[n_x:]
    # Three short loops vectorise; one long loop has too many arrays that might overlap.
    for i in range(size):
        field_y[i] += step_y[i] * (below[i] - image[i])
    for i in range(size):
        field_x[i] += step_x[i] * (right[i] - image[i])
    for i in range(size):
        shrink = radius / np.sqrt(max(field_y[i] ** 2 + field_x[i] ** 2, radius * radius))
        new_y, new_x = field_y[i] * shrink, field_x[i] * shrink
        field_y[i] = new_y + momentum * (new_y - dual_y[i])
        field_x[i] = new_x + momentum * (new_x - dual_x[i])
        dual_y[i], dual_x[i] = new_y, new_x
