"""Agreement between a result and its reference."""

from typing import NamedTuple

import numpy as np


def rmse(result: np.ndarray, reference: np.ndarray) -> float:
    """Root-mean-square error."""
    error = np.subtract(result, reference, dtype=np.result_type(result, reference, np.float32))
    return float(np.sqrt(np.mean(np.square(error, out=error), dtype=np.float64)))


def psnr(result: np.ndarray, reference: np.ndarray) -> float:
    """Peak signal-to-noise ratio in dB. The peak is the maximum of the reference."""
    error, peak = rmse(result, reference), float(np.max(reference))
    if peak <= 0:
        return float("nan")
    return float("inf") if error == 0 else float(20 * np.log10(peak / error))


def _finite_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    keep = np.isfinite(first) & np.isfinite(second)
    return first[keep].astype(np.float64), second[keep].astype(np.float64)


def ccc(result: np.ndarray, reference: np.ndarray) -> float:
    """Lin's concordance correlation coefficient, over the voxels that are finite in both."""
    x, y = _finite_pairs(result, reference)
    if x.size < 2:
        return float("nan")
    spread = x.var() + y.var() + (x.mean() - y.mean()) ** 2
    covariance = np.mean((x - x.mean()) * (y - y.mean()))
    return float(2 * covariance / spread) if spread > 0 else float("nan")


class BlandAltman(NamedTuple):
    """The mean difference and its 95 % limits of agreement."""

    bias: float
    lower: float
    upper: float


def bland_altman(result: np.ndarray, reference: np.ndarray) -> BlandAltman:
    """Bias and limits of `result - reference`, over the voxels that are finite in both."""
    x, y = _finite_pairs(result, reference)
    if x.size < 2:
        return BlandAltman(np.nan, np.nan, np.nan)
    bias, margin = float(np.mean(x - y)), 1.96 * float(np.std(x - y, ddof=1))
    return BlandAltman(bias, bias - margin, bias + margin)


def median(values: np.ndarray) -> float:
    """The median of the finite values, or NaN."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
