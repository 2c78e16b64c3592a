"""The automatic search for arterial voxels: early, narrow and high curves."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...series import Acquisition, Kind
from ..baseline import Baseline, noise_level
from ..dce.maps import TYPICAL_BLOOD_T1
from ..dce.spgr import spgr_concentration

_MOST_VOXELS = 8
_FEWEST_VOXELS = 5
#: Voxels whose score is within this of the best one's are taken along with it.
_SCORE_MARGIN = 0.25
#: A DSC signal below this many noise deviations has hit the noise floor.
_NOISE_FLOOR = 2.0


class Shape(NamedTuple):
    """For each curve: when it passes half its height, how long it stays there, and its height.

    Times are in frames.
    """

    arrival: np.ndarray
    width: np.ndarray
    height: np.ndarray


def _enhancement(
    signal: np.ndarray, kind: Kind, baseline: Baseline, acquisition: Acquisition, typical: float
) -> np.ndarray:
    """(t, voxel) curves that are proportional to concentration, if the voxels are blood.

    DCE signal flattens at high concentration, which would favour voxels that are only partly
    artery, so it is converted whenever TR and the flip angle are known. A baseline below the
    `typical` one is raised to it, or a vessel that shares its voxel with dark CSF would win.
    """
    level = np.maximum(signal[baseline.first : baseline.stop].mean(axis=0), 1e-20)
    if kind == "dsc":
        change = -np.log(np.maximum(signal / level, 1e-3))
    else:
        change = (signal - level) / np.maximum(level, typical)
    if kind == "dce" and acquisition.tr is not None and acquisition.flip_angle is not None:
        angle, tr = acquisition.flip_angle, acquisition.tr
        change = spgr_concentration(1 + change, np.ones(1), TYPICAL_BLOOD_T1, angle, tr, 1.0)
        change[:, np.isnan(change).any(axis=0)] = 0
    change[: baseline.first] = 0
    return np.asarray(change)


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


def saturated(signal: np.ndarray, kind: Kind, noise: float) -> np.ndarray:
    """Which (t, voxel) curves hit the noise floor (DSC), or a ceiling that clips their peak."""
    extreme = signal.min(axis=0) if kind == "dsc" else signal.max(axis=0)
    flat = (signal == extreme).sum(axis=0) >= 3
    if kind == "dsc":
        return np.asarray(flat | (extreme <= _NOISE_FLOOR * noise))
    # Two equal peak samples are chance, unless they also equal the highest value anywhere.
    return np.asarray(flat | ((signal == signal.max()).sum(axis=0) >= 2))


def find_arteries(
    data: np.ndarray,
    region: np.ndarray,
    kind: Kind,
    baseline: Baseline,
    acquisition: Acquisition,
    convertible: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """A (z, y, x) mask of the best arterial voxels of the region in a (t, z, y, x) series.

    `convertible` says which of some flat voxel indices give a believable concentration.
    """
    voxels = np.flatnonzero(region)
    if len(voxels) == 0:
        raise InputError(
            "The region to search holds no tissue. Paint it there, or search all tissue."
        )
    flat = data.reshape(len(data), -1)
    noise = float(np.median(noise_level(flat[:, voxels[:: max(1, len(voxels) // 5000)]])))
    level = flat[baseline.first : baseline.stop, voxels].mean(axis=0)
    typical = float(np.median(level))
    if kind == "dsc":
        # The logarithm makes a tall peak of the noise in any dark voxel.
        voxels = voxels[level >= min(0.5 * typical, level.max())]
    enhancement = partial(
        _enhancement, kind=kind, baseline=baseline, acquisition=acquisition, typical=typical
    )
    chunks = np.array_split(voxels, 1 + len(voxels) // 20_000)
    heights = np.concatenate([_steady_height(enhancement(flat[:, chunk])) for chunk in chunks])
    voxels = voxels[np.argsort(-heights, kind="stable")[: max(30, len(voxels) // 25)]]

    signal = flat[:, voxels].astype(np.float64)
    curves = enhancement(signal)
    shape, height = curve_shapes(curves), _steady_height(curves)
    usable = (
        (height > 6 * noise_level(curves))
        & (shape.arrival >= baseline.stop - 1.25)
        & ~saturated(signal, kind, noise)
        & (True if convertible is None else convertible(voxels))
    )
    if not usable.any():
        raise InputError(
            "No artery was found: every strongly enhancing voxel is noisy or saturated. Check the "
            "baseline, or choose the AIF by a click or from an ROI."
        )
    arrival, height = shape.arrival[usable], height[usable]
    # Area over height, since the width at half height jumps when a tail is near that level.
    width = np.maximum(curves[:, usable].sum(axis=0) / height, 1)
    rise = max(0.5, float(np.percentile(arrival, 10)) - (baseline.stop - 1))
    # Arriving later by the arteries' own rise time costs as much as a twentyfold lower peak.
    lateness = np.maximum(arrival - np.percentile(arrival, 2), 0) / rise
    score = np.log(height) - 3 * lateness - 0.5 * np.log(width)
    if kind == "dce":
        # Near saturation the peak that noise inflates most would win. An area is steadier.
        early = curves[baseline.stop : baseline.stop + max(4, len(curves) // 4), usable]
        score = np.log(np.maximum(early.sum(axis=0), 1e-9)) - 3 * lateness - 0.25 * np.log(width)
    order = np.argsort(-score, kind="stable")[:_MOST_VOXELS]
    margins = np.where(np.arange(len(order)) < _FEWEST_VOXELS, 2, 1) * _SCORE_MARGIN
    mask = np.zeros(region.shape, dtype=bool)
    mask.ravel()[voxels[usable][order[score[order] >= score[order[0]] - margins]]] = True
    return mask


def _steady_height(curves: np.ndarray) -> np.ndarray:
    """The highest mean of two consecutive frames, which a single spike cannot win."""
    return np.asarray((curves[1:] + curves[:-1]).max(axis=0) / 2)
