"""Passes an arterial input through delays and well-mixed compartments, on a fine time grid."""

from collections.abc import Callable

import numpy as np

_STEP = 0.25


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
