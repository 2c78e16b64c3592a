"""Brain extraction for T2*-weighted series, in which a dark skull parts brain from scalp."""

import numpy as np
from scipy import ndimage

from .planes import IN_PLANE, Planes

#: The share of the nearby brain's signal that a voxel needs: with a bolus of its own, without one,
#: and in a series that has none. Muscle has about half.
_PERFUSED, _UNPERFUSED, _NO_BOLUS = 0.25, 0.65, 0.55
#: Scalp, vessels and bridges across the skull are thinner than twice this, in mm.
_THIN_MM = 5.5
#: Cross-sections in mm²: an eye's at most, and the range of a brain's largest, from birth on.
_EYE, _SMALLEST, _LARGEST = 800, 6000, 26000
#: The share of that slice which lies in the ellipse of its moments. A rectangle has 0.926.
_OVAL = 0.94


def brain_mask(data: np.ndarray, voxel_size: np.ndarray, tissue: np.ndarray) -> np.ndarray | None:
    """The (z, y, x) brain of a (t, z, y, x) series, or None if it shows no human head.

    `voxel_size` is in mm along (z, y, x), and `tissue` is what stands out from the air.
    """
    size = np.asarray(voxel_size, dtype=float)
    # Files that do not know their voxel size state 1 mm, which no DSC scan has on all three axes.
    if not ((size >= 0.2) & (size <= (30, 6, 6))).all() or (size == 1).all():
        return None
    planes = Planes.of(tissue.shape, size)
    head = planes.binned(tissue) > 0.5
    if _areas(head, planes).max() < _SMALLEST or not (inner := planes.shrunk(head, 12)).any():
        return None
    image, drop = _before_and_drop(data, tissue, planes)
    inner &= image >= 0.6 * np.median(image[inner])
    if not inner.any() or (usual := np.median(image[inner])) <= 0:
        return None
    # The coils make the brain's signal differ from place to place.
    nearby = planes.smoothed(image, inner, 12)
    share = image / np.where(nearby > 0, np.clip(nearby, 0.7 * usual, 1.5 * usual), usual)

    bright, perfused = share > _NO_BOLUS, None
    if drop is not None:
        perfused = (drop > 0.35 * np.median(drop[inner])) & (share > _PERFUSED)
        bright = perfused | (share > _UNPERFUSED)
    # Where the skull is thinner than a voxel, it is only a darker line.
    width = 2 * np.ceil(3 / planes.size[1:]).astype(int) + 1
    skull = share < 0.7 * np.minimum(ndimage.grey_closing(share, (1, *width)), 1)
    solid = bright & ~skull if perfused is None else perfused | (bright & ~skull)
    seeds = _brain_pieces(planes.shrunk(solid, _THIN_MM), perfused, planes)
    brain = planes.grown(seeds, _THIN_MM + 1) & bright
    # Gyri and poles that were too thin to be seeds.
    reach, thin = (2, solid) if perfused is None else (6, perfused)
    steps = max(1, round(reach / planes.size[1:].max()))
    brain = ndimage.binary_dilation(brain, IN_PLANE, steps, thin)
    brain = planes.closed(brain, 4)
    # A bleed at the surface leaves a bay. Unlike the skull base, it has brain above and below it,
    # or lies where the brain is widest.
    between = np.maximum.accumulate(brain) & np.maximum.accumulate(brain[::-1])[::-1]
    areas = _areas(brain, planes)
    brain |= planes.closed(brain, 16) & (between | (areas > 0.95 * areas.max())[:, None, None])
    if not _is_human(brain, head, planes):
        return None
    mask = planes.stored(brain)
    if max(planes.steps) > 1:
        # A bin on the edge may lie partly in the skull.
        dark = np.median(data[:3], axis=0) < 0.4 * usual
        mask = ndimage.binary_erosion(mask, IN_PLANE, max(planes.steps) // 2, dark, border_value=1)
    return mask


def _areas(mask: np.ndarray, planes: Planes) -> np.ndarray:
    return np.asarray(mask.sum(axis=(1, 2)) * planes.size[1:].prod())


def _before_and_drop(
    data: np.ndarray, tissue: np.ndarray, planes: Planes
) -> tuple[np.ndarray, np.ndarray | None]:
    """The image before the bolus, and the share of it that the bolus takes, if there is one."""
    voxels = np.flatnonzero(tissue)
    z, y, x = np.unravel_index(voxels[:: max(1, len(voxels) // 4000)], tissue.shape)
    # The first frame may be brighter than the steady state.
    frames = data[1:] if len(data) > 3 else data
    mean = frames[:, z, y, x].mean(axis=1)
    lowest, start = int(mean.argmin()), np.median(mean[:3])
    depth = start - mean[lowest]
    if lowest < 2 or min(depth, 4 * (mean[lowest:].max() - mean[lowest])) < 0.04 * abs(start):
        return planes.binned(frames[:10].mean(axis=0)), None
    arrival = max(1, int(np.argmax(mean < start - 0.1 * depth)))
    image = planes.binned(frames[:arrival].mean(axis=0))
    during = planes.binned(frames[mean < start - 0.6 * depth].mean(axis=0))
    return image, 1 - during / np.maximum(image, 1e-6 * abs(start) + 1e-30)


def _brain_pieces(seeds: np.ndarray, perfused: np.ndarray | None, planes: Planes) -> np.ndarray:
    """Of the seeds' pieces in each slice: the large ones, and those that continue them."""
    labels, count = ndimage.label(seeds, IN_PLANE)
    pieces = labels[seeds]
    sizes = np.maximum(np.bincount(pieces, minlength=count + 1), 1)

    def share_in(mask: np.ndarray) -> np.ndarray:
        return np.asarray(np.bincount(pieces, mask[seeds], count + 1) / sizes)

    kept, allowed = sizes >= 0.4 * sizes.max(), np.ones(count + 1, dtype=bool)
    if perfused is not None:
        flowing = share_in(perfused) > 0.5
        areas = sizes * planes.size[1:].prod()
        allowed = flowing | (areas > _EYE / 2)
        kept |= flowing & (areas > _EYE / 4)
    kept[0] = allowed[0] = False
    while True:
        brain = kept[labels]
        beside = np.zeros_like(brain)
        beside[1:] = brain[:-1]
        beside[:-1] |= brain[1:]
        if not (more := allowed & ~kept & (share_in(beside) > 0.5)).any():
            return np.asarray(brain)
        kept |= more


def _is_human(brain: np.ndarray, head: np.ndarray, planes: Planes) -> bool:
    """Whether the largest slice has a brain's size and oval shape, and fills most of the head."""
    areas = _areas(brain, planes)
    z = int(areas.argmax())
    if not _SMALLEST <= areas[z] <= _LARGEST or areas[z] < 0.5 * _areas(head, planes)[z]:
        return False
    points = np.argwhere(planes.closed(brain[z : z + 1], 40)[0]) * planes.size[1:]
    points -= points.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(points.T))
    # An ellipse reaches two deviations along each of its axes.
    in_oval = ((points @ axes) ** 2 / variances).sum(axis=1) <= 4
    width, length = 4 * np.sqrt(variances)
    return bool(in_oval.mean() > _OVAL and length < min(230, 1.7 * width))
