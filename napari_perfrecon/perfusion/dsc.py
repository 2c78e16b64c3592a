"""DSC: signal to ΔR2*, and deconvolution to CBF, CBV and MTT."""

from typing import Any

import numpy as np
from scipy.linalg import circulant

from ..settings import Settings, setting
from .curves import checked_curves, interpolation_matrix, trapezoid_weights


class DscSettings(Settings):
    """The defaults report per 100 g of brain."""

    threshold: float = setting(
        0.1,
        "SVD threshold",
        "Singular values below this share of the largest are dropped. More steadies noisy "
        "curves, but lowers CBF where transit is fast.",
        unit="%",
        scale=100,
        low=0.0001,
        high=0.9,
        expert=True,
        flag="--threshold-percent",
    )
    hematocrit_factor: float = setting(
        0.73,
        "Haematocrit factor",
        "(1 − large-vessel haematocrit) / (1 − capillary haematocrit).",
        low=0.1,
        high=2,
        expert=True,
        flag="--hematocrit-factor",
    )
    density: float = setting(
        1.04,
        "Tissue density",
        "Converts values per 100 ml to values per 100 g.",
        unit="g/ml",
        low=0.1,
        high=3,
        expert=True,
        flag="--density-g-ml",
    )


def relaxation_change(signal: np.ndarray, baseline: np.ndarray, te: float) -> np.ndarray:
    """ΔR2* in 1/s of a (t, ...) signal. NaN where the signal or its baseline is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(
            np.log(np.where((signal > 0) & (baseline > 0), baseline / signal, np.nan)) / te
        )


def dsc_maps(
    concentration: np.ndarray, aif: np.ndarray, times: np.ndarray, **settings: Any
) -> dict[str, np.ndarray]:
    """Perfusion maps of (t, ...) concentration, with the AIF in the same unit and times in s.

    Returns "cbf" (ml/100 ml/min), "cbv" (ml/100 ml) and "mtt" (s). Flow and volume are multiplied
    by `hematocrit_factor` and divided by `density` only if those are given. A voxel that cannot
    be computed is NaN.
    """
    chosen = DscSettings(**{"hematocrit_factor": 1.0, "density": 1.0, **settings})
    curves = checked_curves(concentration, aif, times)
    n_frames = len(curves.times)
    even, step = np.linspace(curves.times[0], curves.times[-1], n_frames, retstep=True)
    resample = interpolation_matrix(even, curves.times)
    convolution = step * circulant(np.pad(resample @ curves.aif, (0, n_frames)))
    inverse = np.linalg.pinv(convolution, rcond=chosen.threshold)[:, :n_frames] @ resample
    flow = (inverse @ curves.values).max(axis=0)
    area = trapezoid_weights(curves.times)
    volume = area @ curves.values / (area @ curves.aif)
    transit = np.divide(
        volume, flow, out=np.full_like(flow, np.nan), where=(flow > 0) & (volume > 0)
    )
    factor = 100 * chosen.hematocrit_factor / chosen.density
    return curves.spread({"cbf": 60 * factor * flow, "cbv": factor * volume, "mtt": transit})
