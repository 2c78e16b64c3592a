"""Noisy tissue curves with known flow, by a plain convolution on a fine grid."""

import numpy as np
from scipy.stats import gamma

TIMES = np.arange(60) * 1.5
_FINE = np.arange(0, 100, 0.05)
RESIDUES = {
    "exponential": lambda x: np.exp(-x),
    "gamma": lambda x: gamma.sf(x, 3, scale=1 / 3),
    "triangular": lambda x: np.maximum(1 - x / 2, 0),
    "box": lambda x: 1.0 * (x < 1),
}


def arterial(times):
    """A first pass, a second pass and a plateau."""
    passes = gamma.pdf(times, 4, 20, 1.5) + 0.12 * gamma.pdf(times, 4, 40, 1.5)
    return 3500 * (passes + 0.015 * gamma.cdf(times, 4, 20, 1.5) * np.exp(-times / 150))


def tissue(residue, mtt, delay, volume=0.04):
    weights = RESIDUES[residue]((_FINE + 0.025) / mtt) * 0.05 * volume / mtt
    return np.interp(TIMES - delay, _FINE, np.convolve(arterial(_FINE), weights)[: len(_FINE)])


def population(residue, snr, rng, count=200):
    """(t, voxel) ΔR2* at a TE of 30 ms with a CBV of 4 ml/100 ml, with its MTT and delay."""
    mtt, delay = rng.uniform(3, 12, count), rng.uniform(-2, 6, count)
    clean = np.stack([tissue(residue, *one) for one in zip(mtt, delay, strict=True)], axis=1)
    signal = np.exp(-0.03 * clean) + rng.normal(0, 1 / snr, clean.shape)
    return np.log(signal[:11].mean(axis=0) / signal) / 0.03, mtt, delay
