"""The automatic search for arterial voxels: early, narrow and high curves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..baseline import Baseline, noise_level

_MOST_VOXELS = 8
_FEWEST_VOXELS = 5
#: Voxels whose score is within this of the best one's are taken along with it.
_SCORE_MARGIN = 0.25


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


class Search:
    """Ranks the voxels of a (t, z, y, x) series. DSC and DCE say what an artery looks like."""

    def __init__(self, data: np.ndarray, region: np.ndarray, baseline: Baseline) -> None:
        self.flat, self.shape, self.baseline = data.reshape(len(data), -1), region.shape, baseline
        self.voxels = np.flatnonzero(region)
        if len(self.voxels) == 0:
            raise InputError(
                "The region to search holds no tissue. Paint it there, or search all tissue."
            )
        self.levels = self.level(self.flat[:, self.voxels])
        self.typical = float(np.median(self.levels))

    def level(self, signal: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(signal[slice(*self.baseline)].mean(axis=0), 1e-20))

    def best(
        self,
        enhancement: Callable[[np.ndarray], np.ndarray],
        believable: Callable[[np.ndarray, np.ndarray], np.ndarray],
        merit: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """A (z, y, x) mask of the early voxels with the most `merit` (of curves, height, width).

        `enhancement` of signals is proportional to the concentration in blood, and `believable`
        judges signals and their voxels.
        """

        def steady(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            curves = enhancement(self.flat[:, voxels].astype(np.float64))
            curves[: self.baseline.first] = 0
            # The highest mean of two consecutive frames, which a single spike cannot win.
            return curves, (curves[1:] + curves[:-1]).max(axis=0) / 2

        chunks = np.array_split(self.voxels, 1 + len(self.voxels) // 20_000)
        heights = np.concatenate([steady(chunk)[1] for chunk in chunks])
        voxels = self.voxels[np.argsort(-heights, kind="stable")[: max(30, len(heights) // 25)]]
        curves, height = steady(voxels)
        arrival, stop = curve_shapes(curves).arrival, self.baseline.stop
        usable = (height > 6 * noise_level(curves)) & (arrival >= stop - 1.25)
        usable &= believable(self.flat[:, voxels], voxels)
        if not usable.any():
            raise InputError(
                "No artery was found: every strongly enhancing voxel is noisy or saturated. Check "
                "the baseline, or choose the AIF by a click or from an ROI."
            )
        curves, arrival, height = curves[:, usable], arrival[usable], height[usable]
        # Area over height, since the width at half height jumps when a tail is near that level.
        width = np.maximum(curves.sum(axis=0) / height, 1)
        rise = max(0.5, float(np.percentile(arrival, 10)) - (stop - 1))
        # Arriving later by the arteries' own rise time costs as much as a twentyfold lower peak.
        lateness = np.maximum(arrival - np.percentile(arrival, 2), 0) / rise
        score = merit(curves, height, width) - 3 * lateness
        order = np.argsort(-score, kind="stable")[:_MOST_VOXELS]
        margins = np.where(np.arange(len(order)) < _FEWEST_VOXELS, 2, 1) * _SCORE_MARGIN
        mask = np.zeros(self.shape, dtype=bool)
        mask.ravel()[voxels[usable][order[score[order] >= score[order[0]] - margins]]] = True
        return mask
