"""The automatic tissue mask."""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

#: Where between the levels of air and tissue the edge of the mask lies.
_EDGE = 0.25
#: A dark class brighter than this share of the bright one is tissue too, not air.
_BRIGHTEST_AIR = 0.4


def tissue_mask(data: np.ndarray) -> np.ndarray:
    """The (z, y, x) voxels of a (t, z, y, x) series that stand out from the air around them."""
    image = np.maximum(data.mean(axis=0), 0)
    # Clipping keeps bright vessels and fat from claiming the upper class for themselves.
    clipped = np.minimum(image, np.percentile(image[image > 0], 90) if image.any() else 0)
    if clipped.min() == clipped.max():
        return np.asarray(image > 0)
    bright = clipped > threshold_otsu(clipped.ravel())
    air, tissue = np.percentile(image[~bright], 25), np.median(image[bright])
    if air > _BRIGHTEST_AIR * tissue:
        return np.asarray(image > _EDGE * air)
    mask = np.stack(
        [ndimage.binary_fill_holes(plane) for plane in image > air + _EDGE * (tissue - air)]
    )
    labels, _ = ndimage.label(mask)
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return np.asarray((sizes >= 0.01 * sizes.max())[labels] & mask)
