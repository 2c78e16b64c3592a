"""Sets up the kinetic model of a study, and says where it does not suit the series."""

from collections.abc import Iterator

import numpy as np

from ...metrics import median
from ...perfusion.baseline import noise_level
from ...perfusion.curves import Samples, explained
from ...perfusion.dce.convolution import PlasmaInput
from ...perfusion.dce.models import MODELS
from ...perfusion.dce.models.auto import Auto
from ...perfusion.dce.models.base import KineticModel
from ...perfusion.dce.timing import frames_are_averages, typical_curves
from ...wording import readable
from ..concentration import finite_curves, sampled_voxels
from ..results import AifVoxels
from ..state import Study

#: The first pass is about this many seconds wide, so slower samples miss or overrate it.
_LONGEST_AIF_FRAME = 10.0
#: Up to this frame interval (s), a moment and an average are the same.
_MOMENT = 2.0


def kinetic_model(
    study: Study, aif: np.ndarray, times: np.ndarray, fine: Samples | None
) -> tuple[KineticModel, tuple[str, ...], tuple[str, ...]]:
    """The model, its notes and its warnings."""
    # The whole tissue, so that the maps of a slice do not depend on which others are mapped.
    sample = finite_curves(study, sampled_voxels(study.tissue))
    plasma, notes = PlasmaInput(fine or (times, aif), times), []
    slow = list(_aif_rate_warnings(study, plasma))
    if fine and np.diff(times).min() > _MOMENT:
        averages = frames_are_averages(plasma, typical_curves(sample))
        plasma = plasma.frame_averaged() if averages else plasma
        reading = "an average over its duration" if averages else "a moment"
        notes.append(f"Each frame is read as {reading}, which fits the tissue best.")
    model = MODELS[study.dce.model](plasma, study.dce.fit_delay)
    warnings = (*slow, *_frame_rate_warnings(model), *_fit_warnings(model, sample))
    return model, tuple(notes), warnings


def _longest_step(times: np.ndarray, onset: float, span: float) -> float:
    """The longest interval that reaches into the `span` seconds after the onset."""
    steps = np.diff(times)[(times[1:] > onset) & (times[:-1] < onset + span)]
    return round(float(steps.max(initial=0)))


def _aif_rate_warnings(study: Study, aif: PlasmaInput) -> Iterator[str]:
    sampled = aif.times if isinstance(study.aif, AifVoxels) else aif.curve[0]
    if (step := _longest_step(sampled, aif.onset(), 20)) > _LONGEST_AIF_FRAME:
        yield (
            f"The AIF's samples are {step:.0f} s apart, too slow for the first pass of the bolus. "
            "Ktrans and vp may be far off. Compare with Parker's AIF, or import a finer curve."
        )


def _frame_rate_warnings(model: KineticModel) -> Iterator[str]:
    step = _longest_step(model.times, model.aif.onset(), 60)
    if step > Auto.longest_frame:
        yield (
            f"Frames {step:.0f} s apart are too slow for Ktrans, which needs "
            f"{readable(Auto.longest_frame, 4)} s or less as the bolus arrives. Read the "
            "enhancement and the curve type instead."
        )
    elif step > model.longest_frame:
        yield (
            f"Frames {step:.0f} s apart are too slow to tell plasma flow from permeability, which "
            f"needs {readable(model.longest_frame, 4)} s or less. Choose the model {Auto.label}."
        )


def _enhancing(curves: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The curves that enhance most, and clearly."""
    level = np.median(curves[late], axis=0)
    clear = level > 8 * noise_level(curves)
    if not clear.any():
        return curves[:, clear]
    return curves[:, clear & (level > np.percentile(level[clear], 98) / 3)]


def _fit_warnings(model: KineticModel, sample: np.ndarray) -> Iterator[str]:
    late = model.times > model.aif.onset()
    curves = _enhancing(sample, late) if sample.size and late.any() else sample[:, :0]
    if curves.shape[1] < 5:
        return
    curves = curves[:, :: 1 + curves.shape[1] // 300]
    maps, residual = model.solve(curves)
    if not isinstance(model, Auto):
        other, least = Auto(model.aif, model.fit_delay).solve(curves)
        differs = np.abs(maps["ktrans"] - other["ktrans"]) > 0.25 * np.abs(other["ktrans"])
        if (share := (differs & (residual > 1.5 * least)).mean()) > 0.25:
            yield (
                f"The {model.label} model does not fit {share:.0%} of the enhancing tissue, where "
                f"its Ktrans is off by over a quarter. Choose the model {Auto.label}, which "
                "allows for washout and blood volume."
            )
            return
    if (r2 := median(explained(curves, residual))) < 0.5:
        yield (
            f"The model does not fit the enhancing tissue (median R² {r2:.2f}). Check the AIF "
            "and its timing, fit the arterial delay, or correct motion."
        )
