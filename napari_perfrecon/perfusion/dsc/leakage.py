"""Leakage correction for DSC, after Boxerman, Schmainda and Weisskoff (AJNR 27:859, 2006).

A voxel is modelled as K1 R(t) − K2 ∫R, where R is the mean curve of tissue that does not leak.
K2 is positive where leaked contrast brightens the signal through T1.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

_MOST_VOXELS = 20_000


def leak_rate(curves: np.ndarray, reference: np.ndarray, times: np.ndarray) -> np.ndarray:
    """K2 in 1/min of (t, voxel) curves.

    The first two derivatives of R are fitted along. They absorb a voxel's own delay and transit
    time, which the plain model would book as a leak.
    """
    slope = np.gradient(reference, times)
    design = np.stack(
        [-leaked(reference, times), reference, slope, np.gradient(slope, times)], axis=1
    )
    return np.asarray(np.linalg.pinv(design)[0] @ curves)


def leaked(reference: np.ndarray, times: np.ndarray) -> np.ndarray:
    """∫R over minutes. Adding K2 times this to a curve corrects it."""
    return np.asarray(cumulative_trapezoid(reference, times / 60, initial=0))


def intact_reference(curves: np.ndarray, times: np.ndarray) -> np.ndarray:
    """R: the mean of the (t, voxel) curves whose K2 is within two robust SD of the median."""
    curves = curves[:, :: 1 + curves.shape[1] // _MOST_VOXELS].astype(np.float64)
    if curves.size == 0:
        return np.zeros(len(times))
    reference = curves.mean(axis=1)
    for _ in range(3):
        rates = leak_rate(curves, reference, times)
        distance = np.abs(rates - np.median(rates))
        reference = curves[:, distance <= 2 * 1.4826 * np.median(distance)].mean(axis=1)
    return np.asarray(reference)
