"""The population arterial input function of Parker et al. (Magn Reson Med 56:993, 2006)."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from ..dce.kinetics import model_curve

#: Area (mM min), centre (min) and width (min) of the first and the second pass.
_PASSES = ((0.809, 0.17046, 0.0563), (0.330, 0.365, 0.132))


def parker_blood(times: np.ndarray) -> np.ndarray:
    """Whole-blood concentration in mM after 0.1 mmol/kg, at seconds since the bolus arrived."""
    minutes = np.asarray(times, dtype=np.float64) / 60
    curve = 1.050 * np.exp(-0.1685 * minutes) * expit(38.078 * (minutes - 0.483))
    for area, centre, width in _PASSES:
        curve += (
            area / (width * np.sqrt(2 * np.pi)) * np.exp(-(((minutes - centre) / width) ** 2) / 2)
        )
    return np.asarray(curve)


def parker_input(times: np.ndarray) -> np.ndarray:
    """As `parker_blood`, but zero before the bolus arrives."""
    return np.asarray(parker_blood(times) * (times >= 0))


def frame_averaged_parker(times: np.ndarray, arrival: float) -> np.ndarray:
    """Whole-blood mM, averaged over each frame so that long frames keep the first pass's area."""
    widths = np.gradient(times)
    within = times[:, None] + widths[:, None] * np.linspace(-0.45, 0.45, 10) - arrival
    return np.asarray((parker_blood(within) * (within >= 0)).mean(axis=1))


def parker_arrival(times: np.ndarray, enhancement: np.ndarray, last_baseline: float) -> float:
    """The arrival time at which Parker's curve best explains the mean enhancement of the tissue."""
    reach = max(8.0, float(np.median(np.diff(times))))
    trials = last_baseline + np.linspace(-reach, reach, 33)

    def misfit(arrival: float) -> float:
        aif = frame_averaged_parker(times, arrival)
        leaks = [model_curve(aif, times / 60, 1, 0, kep, 0) for kep in (0.0, 0.5, 3.0)]
        return float(nnls(np.stack([aif, *leaks], axis=1), enhancement)[1])

    return float(min(trials, key=misfit))
