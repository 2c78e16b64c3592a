"""Deconvolution of tissue curves with the AIF, by regularised singular-value decomposition."""

import numpy as np
from scipy.linalg import circulant, toeplitz

from ...curves import interpolation_matrix

#: The thresholds that the oscillation-index method tries, from the least upwards.
_THRESHOLDS = np.geomspace(0.02, 0.6, 18)


class Deconvolution:
    """Solves C = Δt A k for k = flow × residue function, where A convolves with the AIF.

    "standard" uses the causal matrix, so a delay of the tissue lowers the flow. The others pad
    to twice the length and use the circulant matrix, which makes them insensitive to delay.
    Uneven frames are first interpolated to even ones.

    Attributes:
        lags: the time of each value of k, in seconds. Negative if tissue precedes the AIF.
    """

    def __init__(
        self, aif: np.ndarray, times: np.ndarray, method: str, threshold: float, oscillation: float
    ) -> None:
        n_frames = len(times)
        even, step = np.linspace(times[0], times[-1], n_frames, retstep=True)
        to_even = interpolation_matrix(even, times)
        column = step * (to_even @ aif)
        if method == "standard":
            matrix, self.lags = np.tril(toeplitz(column)), np.arange(n_frames) * step
        else:
            matrix = circulant(np.pad(column, (0, n_frames)))
            self.lags = np.fft.fftfreq(2 * n_frames, 1 / (2 * n_frames)) * step
        left, self._singular, self._right = np.linalg.svd(matrix)
        self._left = to_even.T @ left[:n_frames]
        self._forward = (interpolation_matrix(times, even) @ matrix[:n_frames]).T
        self._method, self._oscillation = method, oscillation
        self._inverse = self._regularised(threshold)

    def _regularised(self, threshold: float) -> np.ndarray:
        singular, cut = self._singular, threshold * self._singular[0]
        if self._method == "tikhonov":
            gains = singular / (singular**2 + cut**2)
        else:
            gains = np.where(singular > cut, 1 / np.maximum(singular, cut), 0)
        return np.asarray((self._left * gains) @ self._right)

    def solve(self, curves: np.ndarray) -> np.ndarray:
        """k in 1/s as (voxel, lag), for (voxel, t) curves."""
        if self._method != "oscillation":
            return np.asarray(curves @ self._inverse)
        result = np.empty((len(curves), len(self.lags)))
        rough = np.arange(len(curves))
        for threshold in _THRESHOLDS:
            result[rough] = trial = curves[rough] @ self._regularised(threshold)
            wiggle = np.abs(np.diff(trial, 2, axis=1)).sum(axis=1) / len(self.lags)
            rough = rough[wiggle > self._oscillation * trial.max(axis=1)]
            if len(rough) == 0:
                break
        return result

    def predict(self, solution: np.ndarray) -> np.ndarray:
        """The (voxel, t) curves that a solution gives at the frame times."""
        return np.asarray(solution @ self._forward)
