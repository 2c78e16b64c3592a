"""Tells a real leak from what resembles one in the map of K2."""

import numpy as np
from scipy import ndimage

from ...metrics import median
from ...spatial.planes import Planes

#: A weaker K2 (1/min) changes CBV by less than a fifth of that of typical tissue.
_WEAKEST = 0.4
#: Beyond this TE × ΔR2*, the signal is near its floor.
_SATURATED = 1.6
_SMALLEST_ML = 1.0


def leaking(
    k2: np.ndarray, volume: np.ndarray, depth: np.ndarray, level: np.ndarray, voxel_size: np.ndarray
) -> np.ndarray:
    """The (z, y, x) voxels of leaks of either sign.

    `depth` is the peak of TE × ΔR2*, and `level` the signal before the bolus. The least motion
    changes the signal at an edge for good, as a leak does, and a saturated vessel has too high a
    tail. So a leak must be thick, and lie away from edges and from such vessels.
    """
    planes = Planes.of(k2.shape, voxel_size)
    k2, volume, depth, level = map(planes.binned, (k2, volume, depth, level))
    if not (known := np.isfinite(k2)).any() or min(k2.shape[1:]) < 3:
        return planes.stored(np.zeros_like(known))
    k2, size = (planes.smoothed(one, known, 1.5) for one in (k2, volume / median(volume)))
    limit = max(_WEAKEST, 4 * 1.4826 * median(np.abs(k2[known])))
    slope = np.hypot(
        *np.gradient(planes.smoothed(level, level > 0, 1.5), *planes.size[1:], axis=(1, 2))
    )
    inner = planes.shrunk(known, 4) & (slope < 0.06 * level) & (level > 0.5 * median(level[known]))
    brightened = k2 > np.maximum(limit, 0.15 * size)
    darkened = (-k2 > np.maximum(limit, 0.2 * size)) & ~planes.grown(depth > _SATURATED, 4)
    found = np.zeros_like(known)
    for strong in (brightened, darkened):
        labels, _ = ndimage.label(thick := planes.opened(strong & inner, 2))
        found |= thick & (np.bincount(labels.ravel()) * planes.millilitres >= _SMALLEST_ML)[labels]
    return planes.stored(found)
