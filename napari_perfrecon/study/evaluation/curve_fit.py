"""The measured curve of a voxel or an ROI, beside what the model makes of it."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..concentration import finite_curves, mapped_signals
from ..results import Aif
from ..state import Study
from ..steps.enhancement import enhancement_of
from ..steps.mapping import build_model


@dataclass(frozen=True, eq=False)
class CurveFit:
    """`beside` holds the x and y of the technique's `explanation`."""

    times: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    values: dict[str, float]
    beside: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class EnhancementCurve:
    """Enhancement (%) at `times`, which are frame numbers if none are known.

    `marks` holds the times and the values of the early and the delayed enhancement.
    """

    times: np.ndarray
    percent: np.ndarray
    marks: tuple[np.ndarray, np.ndarray]
    values: dict[str, float]


def enhancement_curve(study: Study, region: np.ndarray) -> EnhancementCurve:
    """Read the mean signal of the mapped voxels in a (z, y, x) region."""
    if study.series.missing is not None:
        region = region & ~study.series.missing
    voxels = np.flatnonzero(region & study.mapped_voxels)
    if not voxels.size:
        raise InputError("No curve here: it is outside the mapped tissue")
    signal, read = mapped_signals(study, voxels).mean(axis=1, keepdims=True), enhancement_of(study)
    values = {name: float(one[0]) for name, one in read.maps(signal).items()}
    percent = read.percent(signal)[:, 0]
    if study.times is None:
        return EnhancementCurve(np.arange(len(signal)), percent, (np.empty(0),) * 2, values)
    phases = read.phases(percent)
    ends = [int(phases[: read.early + 1].argmax()), -1]
    marks = read.start + read.phase_times[ends], phases[ends]
    return EnhancementCurve(study.times, percent, marks, values)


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
