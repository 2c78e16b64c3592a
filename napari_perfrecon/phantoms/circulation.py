"""Passes an arterial input through delays and vascular beds, on a fine time grid."""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

_STEP = 0.25
#: The grids of `gamma_passage`: seconds between samples, and mean transit times 2 % apart.
_FINE_STEP = 0.05
_TRANSITS = np.geomspace(0.05, 40, 340)
#: The shape of the transit times' distribution: 1 is a well-mixed tank, and infinity a pipe.
_SHAPE = 3.0


def dispersed(
    arterial: Callable[[np.ndarray], np.ndarray],
    times: np.ndarray,
    delay: np.ndarray,
    transit: np.ndarray,
) -> np.ndarray:
    """The delayed input convolved with exp(−t / transit) / transit, for each voxel: (t, voxel).

    `times` must be multiples of 0.25 s.
    """
    fine = np.arange(0, times[-1] + _STEP / 2, _STEP)
    delays, which = np.unique(np.round(delay, 2), return_inverse=True)
    inputs = arterial(fine[:, None] - delays).astype(np.float32)
    # Exact weights for an input that is linear within each step.
    ratio = _STEP / transit
    average = -np.expm1(-ratio) / ratio
    keep = np.exp(-ratio)
    keep, old, new = (part.astype(np.float32) for part in (keep, average - keep, 1 - average))
    frame_at = {round(time / _STEP): frame for frame, time in enumerate(times)}
    result = np.zeros((len(times), len(delay)), dtype=np.float32)
    level, previous = np.zeros(len(delay), dtype=np.float32), inputs[0][which]
    for index in range(1, len(fine)):
        entering = inputs[index][which]
        level = keep * level + old * previous + new * entering
        previous = entering
        if index in frame_at:
            result[frame_at[index]] = level
    return result


def gamma_passage(
    arterial: Callable[[np.ndarray], np.ndarray], times: np.ndarray
) -> Callable[[np.ndarray, np.ndarray, bool], np.ndarray]:
    """A function of each voxel's delay and mean transit time, which gives (t, voxel) curves.

    A curve is the input convolved with the residue function of gamma-distributed transit times,
    over their mean; or, if `summed`, its running integral. The input must start at zero.
    """
    n = int((2 * times[-1] - times[-2]) / _FINE_STEP) + 2
    edges = np.maximum(np.arange(n + 1) - 0.5, 0) * _FINE_STEP / _TRANSITS[:, None]
    # The integral of the residue function up to each edge, over the mean transit time.
    passed = edges * special.gammaincc(_SHAPE, _SHAPE * edges)
    passed += special.gammainc(_SHAPE + 1, _SHAPE * edges)
    size = fft.next_fast_len(2 * n)
    spectrum = fft.rfft(np.diff(passed), size) * fft.rfft(arterial(np.arange(n) * _FINE_STEP), size)
    curves = fft.irfft(spectrum, size)[:, :n].astype(np.float32)

    def passage(delay: np.ndarray, transit: np.ndarray, summed: bool) -> np.ndarray:
        table = (np.cumsum(curves, axis=1) - curves / 2) * _FINE_STEP if summed else curves
        rows = np.searchsorted(np.sqrt(_TRANSITS[1:] * _TRANSITS[:-1]), transit) * n
        steps = (np.rint((time - delay) / _FINE_STEP).astype(int) for time in times)
        return np.stack([table.take(rows + step.clip(0, n - 1)) for step in steps])

    return passage
