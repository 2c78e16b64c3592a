"""The population arterial input function of Parker et al. (Magn Reson Med 56:993, 2006)."""

import numpy as np
from scipy.special import expit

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
