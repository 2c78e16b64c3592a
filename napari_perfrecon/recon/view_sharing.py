"""View sharing: each missing sample is filled from the nearest frames that have it."""

import numpy as np

from ..parallel import kernel


def share_views(samples: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Interpolate (t, y, x) k-space linearly in time. What no frame sampled stays 0."""
    filled = samples.copy()
    _interpolate(filled.reshape(len(mask), -1), mask.reshape(len(mask), -1))
    return filled


@kernel
def _interpolate(samples: np.ndarray, mask: np.ndarray) -> None:
    n_frames, size = mask.shape
    last = np.full(size, -1)
    for t in range(n_frames):
        for k in range(size):
            if not mask[t, k]:
                continue
            previous = last[k]
            slope = (samples[t, k] - samples[previous, k]) / (t - previous) if previous >= 0 else 0
            for between in range(previous + 1, t):
                samples[between, k] = samples[t, k] - slope * (t - between)
            last[k] = t
    for t in range(n_frames):
        for k in range(size):
            if 0 <= last[k] < t:
                samples[t, k] = samples[last[k], k]
