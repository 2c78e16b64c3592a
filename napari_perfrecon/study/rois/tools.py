"""What makes an ROI in one go: a circle, a grown region, a mirror image and a hot spot."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...perfusion.quantities import QUANTITIES
from ...spatial.midline import find_midline, mirrored
from ...spatial.tissue import tissue_mask
from ...wording import readable
from ..results import AifVoxels
from ..state import Study
from ..steps.arterial import roi_mask
from ..steps.mapping import current_maps
from .record import Rois

Voxel = tuple[int, int, int]
HOT_SPOT_MM = 6.0
#: A region grows through nothing narrower. A large vessel colours the tissue this far around it.
_BRIDGE_MM, _HALO_MM = 5.0, 7.0
#: The maps that show vessels, the least value that counts as typical, and whether a high value
#: alone makes a vessel.
_BLOOD_MAPS = {"cbv": (0.0, True), "vp": (0.1, True), "peak_enhancement": (0.0, False)}
_IN_PLANE = ndimage.generate_binary_structure(2, 1)[None]


def disc(study: Study, diameter: float) -> np.ndarray:
    """The (1, y, x) voxels whose centres lie in a circle of so many millimetres."""
    size = study.series.voxel_size[1:]
    y, x = (np.arange(-(n := int(diameter / 2 / mm + 1e-6)), n + 1) * mm for mm in size)
    return np.asarray(np.hypot(y[:, None], x) <= diameter / 2 + 1e-6)[None]


def circle(study: Study, centre: Voxel, diameter: float) -> np.ndarray:
    """A (z, y, x) mask of a circle in one slice."""
    shape, mask = disc(study, diameter), np.zeros(study.tissue.shape, dtype=bool)
    places = np.argwhere(shape) - np.array(shape.shape) // 2 + centre
    mask[tuple(places[((places >= 0) & (places < mask.shape)).all(axis=1)].T)] = True
    return mask


def with_circle(study: Study, label: int, centre: Voxel, diameter: float, name: str = "") -> Rois:
    """The ROIs with one of them as a circle, which can be moved and resized."""
    rois = study.rois.with_mask(label, circle(study, centre, diameter), name)
    both = {label, rois.other_sides.get(label, label) if rois.midline else label}
    return replace(rois, circles={**rois.circles, **dict.fromkeys(both, diameter)})


def centre_of(rois: Rois, label: int) -> Voxel:
    """The voxel at the centre of an ROI that is not empty."""
    z, y, x = (round(one.mean()) for one in np.unravel_index(rois.voxels(label), rois.labels.shape))
    return z, y, x


class Grown(NamedTuple):
    """A region, and its limit. `side` is 1 if it lies above that, −1 below, and 0 for a code."""

    mask: np.ndarray
    limit: float
    side: int


def grow(study: Study, values: np.ndarray, seed: Voxel, share: float | None) -> Grown:
    """The connected tissue that differs from the median as the seed does, by a share of that.

    Without a `share`, the values are codes, and the region is that of the seed's code.
    """
    known = study.tissue & np.isfinite(values)
    if not known[seed]:
        raise InputError("There is no value here. Click inside the tissue.")
    if share is None:
        limit, side, inside = float(values[seed]), 0, known & (values == values[seed])
    else:
        typical = float(np.median(values[known]))
        smooth = ndimage.median_filter(np.where(known, values, typical), footprint=_IN_PLANE)
        if (side := int(np.sign(smooth[seed] - typical))) == 0:
            raise InputError("This is no different from most tissue. Click inside a lesion.")
        limit = typical + share * (float(smooth[seed]) - typical)
        inside = known & (side * smooth >= side * limit)
    # Without its thin bridges, a lesion does not run on along vessels and the cortex.
    brush = disc(study, max(_BRIDGE_MM, 2 * study.series.voxel_size[1:].max()))[0]
    opened, mask = partial(ndimage.binary_opening, structure=brush), np.zeros_like(inside)
    mask[seed] = True
    near = ndimage.binary_dilation(mask[seed[0]], brush)
    parts = ndimage.label(opened(inside[seed[0]]))[0]
    if parts[near].any():
        mask[seed[0]] = parts == np.bincount(parts[near])[1:].argmax() + 1
    else:
        mask[seed[0]] = ndimage.binary_propagation(mask[seed[0]], mask=inside[seed[0]])
    for way, end in ((1, len(mask)), (-1, -1)):
        for z in range(seed[0] + way, end, way):
            mask[z] = _continued(mask[z - way], opened(inside[z]), study.series.voxel_size)
            if not mask[z].any():
                break
    return Grown(inside & ndimage.binary_dilation(mask, _IN_PLANE), limit, side)


def _continued(before: np.ndarray, inside: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """The parts of a slice that touch the region of the one before, and stay near it.

    Of a part that spreads far beyond it, only what lies over it is taken.
    """
    away = ndimage.distance_transform_edt(~before, voxel_size[1:])
    parts, taken = ndimage.label(inside)[0], np.zeros_like(inside)
    for label in np.unique(parts[before & inside]):
        part = parts == label
        stays = (away[part] <= max(voxel_size[0], _BRIDGE_MM)).mean() >= 0.75
        taken |= part if stays else part & before
    return taken


def midline_of(study: Study) -> tuple[float, ...]:
    """`Rois.midline`, from the first frames."""
    if study.rois.midline:
        return study.rois.midline
    series, found = study.series, study.detected[study.kind]
    frames = series.data[:1] if isinstance(found, str) else series.data[slice(*found)]
    across = None
    if series.oriented:
        across = np.linalg.inv(series.affine)[2::-1, 0] * series.voxel_size
    head = tissue_mask(series.data) | study.automatic.voxels
    matrix = find_midline(frames.mean(axis=0), head, series.voxel_size, across)
    return tuple(matrix.ravel().tolist())


def with_mirror(study: Study, label: int, midline: tuple[float, ...]) -> Rois:
    """The ROIs with the mirror image of one, which follows it from now on."""
    rois, own = study.rois, roi_mask(study, label)
    if label in rois.other_sides.values():
        raise InputError("This ROI is a mirror image already. Select another one.")
    image = mirrored(own, np.reshape(midline, (3, 4)))
    if (image & own).sum() > own.sum() / 4:
        raise InputError("This ROI lies across the midline. Keep it to one side to mirror it.")
    if (image & study.tissue).sum() < (own & study.tissue).sum() / 2 or not image.any():
        raise InputError(
            "The other side of this ROI lies mostly outside the slices or the tissue. Place a "
            "second ROI by hand."
        )
    other = rois.other_sides.get(label) or rois.free_label()
    rois = rois.with_mask(other, image, rois.names.get(other) or f"{rois.names[label]} mirrored")
    rois = replace(rois, other_sides={**rois.other_sides, label: other}, midline=midline)
    if label not in rois.circles:
        return rois
    return replace(rois, circles={**rois.circles, other: rois.circles[label]})


def vessels(study: Study, slices: np.ndarray) -> np.ndarray:
    """The (z, y, x) voxels of some slices that lie in or next to a vessel."""
    maps, found = current_maps(study).values, np.zeros(study.tissue.shape, dtype=bool)
    if isinstance(study.aif, AifVoxels):
        found |= study.aif.mask
    for name in [one for one in _BLOOD_MAPS if one in maps and np.isfinite(maps[one]).any()][:1]:
        least, by_height = _BLOOD_MAPS[name]
        typical = max(float(np.nanmedian(maps[name])), least)
        blood = np.nan_to_num(maps[name], nan=typical)
        around = ndimage.median_filter(blood[slices], footprint=disc(study, 2 * HOT_SPOT_MM))
        found[slices] |= (blood[slices] > 2 * typical) & (blood[slices] > 1.6 * around)
        if by_height:
            full = blood > 5 * typical
            found |= full
            if (large := ndimage.binary_opening(full, disc(study, 4.0))).any():
                found |= ndimage.distance_transform_edt(~large, study.series.voxel_size) <= _HALO_MM
    return np.asarray(ndimage.binary_dilation(found, _IN_PLANE))


def hot_spot(study: Study, label: int, name: str = "") -> tuple[Voxel, str, float]:
    """The centre of the circle in an ROI, clear of vessels, where a map is highest on average.

    Also the map, which is chosen here if `name` has no mean, and the ROI's share near vessels.
    """
    maps, region = current_maps(study).values, roi_mask(study, label)
    if name not in maps or QUANTITIES[name].categories:
        usual = ("cbv_corrected", "cbv", "ktrans", "peak_enhancement", *maps)
        name = next(one for one in usual if one in maps)
    slices, shape = np.flatnonzero(region.any(axis=(1, 2))), disc(study, HOT_SPOT_MM)
    near, values = vessels(study, slices), maps[name][slices]
    fits = ndimage.binary_erosion((region & ~near)[slices] & np.isfinite(values), shape)
    if not fits.any():
        raise InputError(
            f"No circle of {readable(HOT_SPOT_MM)} mm fits into this ROI clear of vessels. Make "
            "the ROI larger, or place a circle by hand."
        )
    sums = ndimage.correlate(np.nan_to_num(values).astype(np.float64), shape * 1.0)
    z, y, x = np.unravel_index(np.where(fits, sums, -np.inf).argmax(), fits.shape)
    return (int(slices[z]), int(y), int(x)), name, float(near[region].mean())
