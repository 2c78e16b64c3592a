"""The measured curve of a voxel or an ROI, beside what the model makes of it."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..concentration import finite_curves
from ..results import Aif
from ..state import Study
from ..steps.mapping import build_model


@dataclass(frozen=True, eq=False)
class CurveFit:
    """`beside` holds the x and y of the technique's `explanation`."""

    times: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    values: dict[str, float]
    beside: list[np.ndarray]


def fit_region(study: Study, aif: Aif, region: np.ndarray) -> CurveFit:
    """Fit the mean curve of the mapped voxels in a (z, y, x) region."""
    voxels = np.flatnonzero(region & study.mapped_voxels)
    curves = finite_curves(study, voxels)
    if curves.size == 0:
        raise InputError(
            "No curve here: it is outside the mapped tissue, or could not be converted"
        )
    curve, model = curves.mean(axis=1, dtype=np.float64), build_model(study, aif)
    values = {name: float(one[0]) for name, one in model.fit(curve[:, None], voxels[:1]).items()}
    fitted, *beside = model.explain(curve)
    return CurveFit(study.known_times()[-len(curve) :], curve, fitted, values, beside)
