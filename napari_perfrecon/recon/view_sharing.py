"""View sharing: each missing sample is filled from the nearest frames that have it."""

import numpy as np


def share_views(samples: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Interpolate (t, y, x) k-space linearly in time. What no frame sampled stays 0."""
    frames = samples.reshape(len(mask), -1)
    places = [np.flatnonzero(one) for one in mask]
    values = [frame.take(at) for frame, at in zip(frames, places, strict=True)]
    # Backwards: the slope from each sample to the next one at its place, or 0 after the last.
    value, later = frames[0].copy(), np.full(frames.shape[1], np.inf, frames.real.dtype)
    slopes = []
    for t in reversed(range(len(mask))):
        at = places[t]
        slopes.append((value.take(at) - values[t]) * (1 / (later.take(at) - t)))
        value[at], later[at] = values[t], t
    # Forwards: each place follows its slope, and holds its first sample until that is reached.
    filled, slope = np.empty(frames.shape, frames.dtype), np.zeros_like(value)
    for row, at, measured in zip(filled, places, values, strict=True):
        value = np.add(value, slope, out=row)
        value[at], slope[at] = measured, slopes.pop()
    return filled.reshape(samples.shape)
