"""The spoiled gradient-echo signal equation, and its inverse for concentration."""

import numpy as np


def spgr_signal(
    m0: np.ndarray | float, r1: np.ndarray | float, flip_angle: np.ndarray | float, tr: float
) -> np.ndarray:
    """The steady-state signal, for R1 in 1/s, an angle in degrees and TR in seconds."""
    angle, relaxed = np.deg2rad(flip_angle), np.exp(-tr * np.asarray(r1))
    return np.asarray(m0 * np.sin(angle) * (1 - relaxed) / (1 - np.cos(angle) * relaxed))


def spgr_concentration(
    signal: np.ndarray,
    baseline: np.ndarray,
    t1: np.ndarray | float,
    flip_angle: np.ndarray | float,
    tr: float,
    relaxivity: float,
) -> np.ndarray:
    """Concentration in mM of a (t, ...) signal whose baseline has the given T1 in seconds.

    NaN where the baseline or T1 is not positive, or the signal is higher than any T1 explains.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        r1 = np.where(np.greater(t1, 0) & (baseline > 0), np.divide(1.0, t1), np.nan)
        angle = np.deg2rad(flip_angle)
        # The signal as a fraction of its limit at infinite concentration, M0 sin(angle).
        fraction = signal * (spgr_signal(1.0, r1, flip_angle, tr) / np.sin(angle) / baseline)
        fraction = np.where(fraction < 1, fraction, np.nan)
        rate = np.log((1 - fraction * np.cos(angle)) / (1 - fraction)) / tr
    return np.asarray((rate - r1) / relaxivity)
