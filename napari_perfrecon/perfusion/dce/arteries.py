"""What an artery looks like in DCE."""

from collections.abc import Callable

import numpy as np

from ...series import Acquisition
from ..aif.search import Search
from ..baseline import Baseline
from .maps import TYPICAL_BLOOD_T1
from .spgr import spgr_concentration


def saturated(signal: np.ndarray) -> np.ndarray:
    """Which (t, voxel) curves hit a ceiling that clips their peak."""
    flat = (signal == signal.max(axis=0)).sum(axis=0) >= 3
    # Two equal peak samples are chance, unless they also equal the highest value anywhere.
    return np.asarray(flat | ((signal == signal.max()).sum(axis=0) >= 2))


def find_arteries(
    data: np.ndarray,
    region: np.ndarray,
    baseline: Baseline,
    acquisition: Acquisition,
    convertible: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """A (z, y, x) mask of the best arterial voxels of the region in a (t, z, y, x) series.

    `convertible` says which signals, of which voxels, give a believable concentration.
    """
    search, angle, tr = Search(data, region, baseline), acquisition.flip_angle, acquisition.tr

    def enhancement(signal: np.ndarray) -> np.ndarray:
        # A dark baseline is raised, or a vessel that shares its voxel with CSF would win.
        change = (signal - (level := search.level(signal))) / np.maximum(level, search.typical)
        if angle and tr:
            # The signal flattens at high concentration, which would favour partial volume.
            change = spgr_concentration(1 + change, np.ones(1), TYPICAL_BLOOD_T1, angle, tr, 1.0)
            change[:, np.isnan(change).any(axis=0)] = 0
        return np.asarray(change)

    # Near saturation the peak that noise inflates most would win. An area is steadier.
    early = slice(baseline.stop, baseline.stop + max(4, len(data) // 4))
    return search.best(
        enhancement,
        lambda signal, voxels: (
            ~saturated(signal) & (convertible(signal, voxels) if angle and tr else True)
        ),
        lambda curves, _, width: np.log(np.maximum(curves[early].sum(axis=0), 1e-9) / width**0.25),
    )
