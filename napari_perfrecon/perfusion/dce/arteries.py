"""The search for arteries in DCE: connected voxels that fill early, steeply and briefly."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...series import Acquisition
from ..aif.search import curve_shapes
from ..baseline import Baseline, noise_level
from .maps import TYPICAL_BLOOD_T1
from .spgr import spgr_concentration

_MOST_VOXELS, _FEWEST_VOXELS = 8, 5
#: Scores are logarithms of an area. Voxels within this of the best one's are taken along with it.
_SCORE_MARGIN = 0.25
#: What it costs to have no neighbour that scores about as well, and to lie under the skin.
_ALONE, _SUPERFICIAL = 0.4, 1.0
#: Scalp, skull and skin, in mm. In a small body, they are at most a quarter of its depth.
_SKIN = 14.0
#: The baseline's mean over its standard error. Every concentration is divided by that mean.
_LOWEST_BASELINE_SNR = 8.0


def saturated(signal: np.ndarray) -> np.ndarray:
    """Which (t, voxel) curves hit a ceiling that clips their peak."""
    flat = (signal == signal.max(axis=0)).sum(axis=0) >= 3
    # Two equal peak samples are chance, unless they also equal the highest value anywhere.
    return np.asarray(flat | ((signal == signal.max()).sum(axis=0) >= 2))


def noisy(signal: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Which (t, voxel) signals have a baseline near their noise, as in the heart and in ghosts."""
    before = signal[slice(*baseline)]
    error = noise_level(signal[baseline.first :]) / np.sqrt(len(before))
    return np.asarray(before.mean(axis=0) < _LOWEST_BASELINE_SNR * error)


def washes_out(curves: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Which (t, ...) concentrations peak early and then fall, as blood does and most tissue not."""
    early, _, late = np.array_split(curves[baseline.stop :], 3)
    return np.asarray(early.max(axis=0) > 1.3 * late.mean(axis=0))


def superficial(body: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """The voxels of a (z, y, x) mask that lie just under its outline in their slice."""
    depth = np.full(body.shape, np.inf)
    for z, plane in enumerate(body):
        if not (filled := ndimage.binary_fill_holes(plane)).all():
            depth[z] = ndimage.distance_transform_edt(filled, sampling=voxel_size[1:])
    return np.asarray(depth < min(_SKIN, depth.max() / 4))


def find_arteries(
    data: np.ndarray,
    region: np.ndarray,
    under_skin: np.ndarray,
    baseline: Baseline,
    acquisition: Acquisition,
    highest_rate: float,
) -> np.ndarray:
    """A (z, y, x) mask of the best arterial voxels of the region in a (t, z, y, x) series.

    Voxels whose R1 would rise by more than `highest_rate` (1/s) are too near saturation.
    """
    flat, voxels = data.reshape(len(data), -1), np.flatnonzero(region)
    if len(voxels) == 0:
        raise InputError(
            "The region to search holds no tissue. Paint it there, or search all tissue."
        )
    angle, tr = acquisition.flip_angle, acquisition.tr
    typical = max(float(np.median(flat[slice(*baseline), voxels].mean(axis=0))), 1e-20)

    def enhancement(some: np.ndarray, floor: float = typical) -> np.ndarray:
        signal = flat[:, some].astype(np.float64)
        level = signal[slice(*baseline)].mean(axis=0)
        # A dark baseline is raised, or a vessel that shares its voxel with CSF would win.
        change = (signal - level) / np.maximum(level, floor)
        change[: baseline.first] = 0
        if angle and tr:
            # The signal flattens at high concentration, which would favour partial volume.
            return spgr_concentration(1 + change, np.ones(1), TYPICAL_BLOOD_T1, angle, tr, 1.0)
        return np.asarray(change)

    voxels = _strongest(voxels, enhancement)
    curves, signal = np.nan_to_num(enhancement(voxels)), flat[:, voxels]
    usable = (_height(curves) > 6 * noise_level(curves)) & ~saturated(signal)
    usable &= curve_shapes(curves).arrival >= baseline.stop - 1.25
    if angle and tr:
        usable &= enhancement(voxels, 1e-20).max(axis=0) < highest_rate
    if not usable.any():
        raise InputError(
            "No artery was found: every strongly enhancing voxel is noisy or saturated. Check the "
            "baseline, or choose the AIF by a click or from an ROI."
        )
    # If none is like blood, the best of the rest are returned, for the caller to judge.
    if (like_blood := usable & washes_out(curves, baseline)).any():
        clean = like_blood & ~noisy(signal, baseline)
        # Where nearly all blood is noisy, the few voxels that pass do so by chance.
        usable = clean if clean.sum() >= 0.2 * like_blood.sum() else like_blood & ~clean
    voxels = voxels[usable]
    score = _score(curves[:, usable], baseline) - _SUPERFICIAL * under_skin.ravel()[voxels]
    score -= np.clip(score - _best_neighbour(score, voxels, region.shape), 0, 2 * _ALONE) / 2
    order = np.argsort(-score, kind="stable")[:_MOST_VOXELS]
    margins = np.where(np.arange(len(order)) < _FEWEST_VOXELS, 2, 1) * _SCORE_MARGIN
    mask = np.zeros(region.shape, dtype=bool)
    mask.ravel()[voxels[order[score[order] >= score[order[0]] - margins]]] = True
    return mask


def _height(curves: np.ndarray) -> np.ndarray:
    """The highest mean of two consecutive frames, which a single spike cannot win."""
    return np.asarray(np.nan_to_num((curves[1:] + curves[:-1]).max(axis=0) / 2))


def _strongest(voxels: np.ndarray, enhancement: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    chunks = np.array_split(voxels, 1 + len(voxels) // 20_000)
    heights = np.concatenate([_height(enhancement(chunk)) for chunk in chunks])
    return voxels[np.argsort(-heights, kind="stable")[: max(30, len(heights) // 25)]]


def _score(curves: np.ndarray, baseline: Baseline) -> np.ndarray:
    # Near saturation the peak that noise inflates most would win. An area is steadier.
    area = curves[baseline.stop : baseline.stop + max(4, len(curves) // 4)].sum(axis=0)
    # Area over height, since the width at half height jumps when a tail is near that level.
    width = np.maximum(curves.sum(axis=0) / _height(curves), 1)
    arrival = curve_shapes(curves).arrival
    rise = max(0.5, float(np.percentile(arrival, 10)) - (baseline.stop - 1))
    # Arriving later by the arteries' own rise time costs as much as a twentyfold lower peak.
    lateness = np.maximum(arrival - np.percentile(arrival, 2), 0) / rise
    return np.asarray(np.log(np.maximum(area, 1e-9) / width**0.25) - 3 * lateness)


def _best_neighbour(score: np.ndarray, voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    image = np.full(shape, -np.inf, dtype=np.float32)
    image.ravel()[voxels] = score
    around = np.ones((3, 3, 3), dtype=bool)
    around[1, 1, 1] = False
    best = ndimage.maximum_filter(image, footprint=around, mode="constant", cval=-np.inf)
    return np.asarray(best.ravel()[voxels])
