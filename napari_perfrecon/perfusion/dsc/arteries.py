"""What an artery looks like in DSC."""

import numpy as np

from ..aif.search import Search
from ..baseline import Baseline, noise_level


def saturated(signal: np.ndarray, noise: float) -> np.ndarray:
    """Which (t, voxel) curves hit the noise floor, or a limit that clips their peak."""
    lowest = signal.min(axis=0)
    return np.asarray(((signal == lowest).sum(axis=0) >= 3) | (lowest <= 2 * noise))


def find_arteries(data: np.ndarray, region: np.ndarray, baseline: Baseline) -> np.ndarray:
    """A (z, y, x) mask of the best arterial voxels of the region in a (t, z, y, x) series."""
    search = Search(data, region, baseline)
    sample = search.voxels[:: max(1, len(search.voxels) // 5000)]
    noise = float(np.median(noise_level(search.flat[:, sample])))
    # The logarithm makes a tall peak of the noise in any dark voxel.
    search.voxels = search.voxels[search.levels >= min(0.5 * search.typical, search.levels.max())]
    return search.best(
        lambda signal: -np.log(np.maximum(signal / search.level(signal), 1e-3)),
        lambda signal, _: ~saturated(signal, noise),
        lambda _, height, width: np.log(height) - 0.5 * np.log(width),
    )
