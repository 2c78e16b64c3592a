"""The measured curve of a voxel or an ROI, beside what the model makes of it."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...perfusion.dce.maps import DceModel
from ..concentration import finite_curves
from ..results import Aif
from ..state import Study
from ..steps.mapping import build_model, mapped_voxels


@dataclass(frozen=True, eq=False)
class CurveFit:
    """For DSC, `residue` is CBF × the residue function (ml/100 g/min) at `lags` (s)."""

    times: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    values: dict[str, float]
    lags: np.ndarray
    residue: np.ndarray


def fit_region(study: Study, aif: Aif, region: np.ndarray) -> CurveFit:
    """Fit the mean curve of the mapped voxels in a (z, y, x) region."""
    curves = finite_curves(study, np.flatnonzero(region & mapped_voxels(study)))
    if curves.size == 0:
        raise InputError(
            "No curve here: it is outside the mapped tissue, or could not be converted"
        )
    curve, model = curves.mean(axis=1, dtype=np.float64), build_model(study, aif)
    values = {name: float(result[0]) for name, result in model.fit(curve[:, None]).items()}
    if isinstance(model, DceModel):
        return CurveFit(model.times, curve, model.predict(curve), values, np.empty(0), np.empty(0))
    solution, lags = model.deconvolution.solve(curve[None]), model.deconvolution.lags
    shown = [index for index in np.argsort(lags) if -10 <= lags[index] <= 40]
    fitted = model.deconvolution.predict(solution)[0]
    return CurveFit(
        model.times, curve, fitted, values, lags[shown], 60 * model.factor * solution[0, shown]
    )
