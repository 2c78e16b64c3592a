"""The measures by which the searches for arteries compare curves."""

from typing import NamedTuple

import numpy as np


class Shape(NamedTuple):
    """For each curve: when it passes half its height, how long it stays there, and its height.

    Times are in frames.
    """

    arrival: np.ndarray
    width: np.ndarray
    height: np.ndarray


def curve_shapes(curves: np.ndarray) -> Shape:
    """Measure (t, voxel) curves, interpolating between frames."""
    frames, voxels = np.arange(len(curves))[:, None], np.arange(curves.shape[1])
    peak, height = curves.argmax(axis=0), curves.max(axis=0)
    low = curves <= height / 2
    before = np.where(low & (frames < peak), frames, 0).max(axis=0)
    after = np.where(low & (frames > peak), frames, len(curves) - 1).min(axis=0)

    def crossing(start: np.ndarray) -> np.ndarray:
        here = curves[start, voxels]
        step = curves[np.minimum(start + 1, len(curves) - 1), voxels] - here
        part = np.divide(height / 2 - here, step, out=np.ones(len(voxels)), where=step != 0)
        return np.asarray(start + part.clip(0, 1))

    arrival = crossing(before)
    end = np.where(low[after, voxels], crossing(np.maximum(after - 1, 0)), len(curves) - 1)
    return Shape(arrival, np.maximum(end - arrival, 0.5), height)
