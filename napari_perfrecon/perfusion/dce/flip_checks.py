"""Finds the flip-angle images that do not belong in a T1 fit, from their voxels alone."""

from typing import NamedTuple

import numpy as np

from .spgr import spgr_signal
from .t1 import fit_t1

#: An image is stray if the misfit is above this share of the signal, and falls by this factor
#: without it.
_MISFIT, _FALL = 0.02, 3.0
#: Images hold contrast if they show more than this share of the series' late enhancement.
_CONTRAST = 0.25
_FEWEST_VOXELS = 100


class Dynamic(NamedTuple):
    """The voxels' signal before contrast and late in the series, with its flip angle and TR."""

    before: np.ndarray
    late: np.ndarray
    flip_angle: float
    tr: float


def stray_images(
    signals: np.ndarray, angles: np.ndarray, tr: float, dynamic: Dynamic | None
) -> dict[int, str]:
    """The reason against each stray image of (angle, voxel) signals, by its index."""
    kept, strays = list(range(len(angles))), {}

    def without_each() -> dict[int, list[int]]:
        rests = {index: [one for one in kept if one != index] for index in kept}
        return {index: rest for index, rest in rests.items() if len(set(angles[rest])) > 1}

    def misfit(some: list[int]) -> float:
        return _misfit(signals[some], angles[some], tr)

    def contrast(some: list[int]) -> float:
        return _contrast(signals[some], angles[some], tr, dynamic) if dynamic else np.nan

    # Any two images fit exactly, so it takes four to tell which one disagrees.
    while len(kept) > 3 and (present := misfit(kept)) > _MISFIT:
        lowest, index = min((misfit(rest), index) for index, rest in without_each().items())
        if lowest > present / _FALL:
            break
        strays[index] = "disagrees with the others, as after contrast or with another gain"
        kept.remove(index)
    if abs(contrast(kept)) > _CONTRAST:
        shares = [(abs(contrast(rest)), index) for index, rest in without_each().items()]
        lowest, index = min((one for one in shares if np.isfinite(one[0])), default=(1.0, 0))
        if lowest < _CONTRAST / 2:
            strays[index] = "seems to hold contrast"
        elif contrast(kept) > 2 * _CONTRAST:
            strays |= dict.fromkeys(kept, "seems to hold contrast")
    return strays


def _misfit(signals: np.ndarray, angles: np.ndarray, tr: float) -> float:
    """The residual deviation over the mean signal, which a tenth of the voxels exceed."""
    fit = fit_t1(signals, angles, tr)
    residuals = signals - spgr_signal(fit["m0"], 1 / fit["t1"], angles[:, None], tr)
    shares = np.sqrt((residuals**2).sum(axis=0) / (len(angles) - 2)) / signals.mean(axis=0)
    shares = shares[np.isfinite(shares)]
    return float(np.percentile(shares, 90)) if shares.size else np.inf


def _contrast(signals: np.ndarray, angles: np.ndarray, tr: float, dynamic: Dynamic) -> float:
    """0 if the fit predicts the series' baseline, and 1 if it predicts its late frames.

    Voxels that enhance most are set against those that enhance least, so that a gain cancels.
    NaN if too few voxels fit or enhance.
    """
    fit = fit_t1(signals, angles, tr)
    predicted = spgr_signal(fit["m0"], 1 / fit["t1"], dynamic.flip_angle, dynamic.tr)
    sound = np.isfinite(predicted) & (dynamic.late > 0)
    sound &= dynamic.before > 0.5 * np.median(dynamic.before)
    if sound.sum() < max(_FEWEST_VOXELS, len(sound) / 2):
        return np.nan
    shown, gained = (
        np.log(one[sound] / dynamic.before[sound]) for one in (predicted, dynamic.late)
    )
    most, least = gained >= np.percentile(gained, 96), gained <= np.median(gained)
    shown_step, step = (np.median(one[most]) - np.median(one[least]) for one in (shown, gained))
    return float(shown_step / step) if step > 0.1 else np.nan
