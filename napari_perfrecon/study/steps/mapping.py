"""The Maps step."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...perfusion.curves import checked_curves
from ...perfusion.dce.maps import DceModel
from ...perfusion.dsc.leakage import intact_reference
from ...perfusion.dsc.maps import DscModel
from ...perfusion.quantities import QUANTITIES
from ..concentration import finite_curves, sampled_voxels, steady_concentration
from ..results import Aif, Maps
from ..state import Study
from .arterial import input_function, search_aif
from .checks import acquisition_doubts, doubts
from .reconstruction import slices_from

#: Why a map is NaN although the voxel has a curve.
_UNFITTED = {
    "mtt": "no bolus (no MTT or times)",
    "ktrans": "exchange too fast to measure (as in vessels)",
    "ve": "no visible washout (no ve or kep)",
    "r2": "a constant signal",
    "iauc": "under 60 s of enhancement (no initial area)",
}


def check_ready(study: Study) -> None:
    """Raise with the first thing that maps still need. The AIF can be found automatically."""
    study.baseline()
    for name in study.needed_values():
        study.known(name)
    if not mapped_voxels(study).any():
        raise InputError("The tissue mask is empty in the slices to map. Paint it, or reset it.")


def mapped_voxels(study: Study) -> np.ndarray:
    """The tissue mask, in the slices that the source images cover."""
    made = study.mapped_reconstruction
    return study.tissue & made.covered[:, None, None] if made else study.tissue


def build_model(study: Study, aif: Aif) -> DscModel | DceModel:
    """The model of the study, for the frames in steady state."""
    first = study.baseline().first
    values, times = aif.values[first:], study.known_times()[first:]
    if study.kind == "dce":
        return DceModel(values, times, study.dce)
    if not study.dsc.leakage:
        return DscModel(values, times, study.dsc, None)
    tissue = finite_curves(study, sampled_voxels(mapped_voxels(study)))
    return DscModel(values, times, study.dsc, intact_reference(tissue, times))


def compute_maps(study: Study, first: int = 0) -> Iterator[Study]:
    """Yield the study with its maps after each slice, beginning with the slice `first`.

    Without an AIF, one is searched for. All that is yielded shares the arrays of the maps.
    """
    check_ready(study)
    try:
        if study.aif is None:
            study = study.change(aif=search_aif(study))
        aif, wanted = input_function(study), mapped_voxels(study)
    except InputError as error:
        # A wrong unit usually shows first as an impossible AIF.
        raise InputError(" ".join([*acquisition_doubts(study), str(error)])) from None
    model = build_model(study, aif)
    divisors, problems = _reference_values(study, model, wanted)
    name = study.rois.names.get(study.reference_roi or 0)
    normalisation = {
        f"r{key}": f"1 = {value:.3g} {QUANTITIES[key].unit}, the mean of '{name}'"
        for key, value in divisors.items()
    }
    notes, inputs = _assumptions(study, aif), study.map_inputs()
    values: dict[str, np.ndarray] = {}
    failures: Counter[str] = Counter()
    slices = [z for z in slices_from(study, first) if wanted[z].any()]
    for z in slices:
        voxels = np.flatnonzero(wanted[z]) + z * wanted[z].size
        concentration = steady_concentration(study, voxels)
        curves = checked_curves(concentration, aif.values[-len(model.times) :], model.times)
        fitted = curves.spread(model.fit(curves.values))
        failures += _failures(study, voxels, concentration, fitted)
        fitted |= {f"r{key}": fitted[key] / value for key, value in divisors.items()}
        if study.kind == "dce" and study.t1 is not None:
            fitted["t1"] = study.t1.values.ravel()[voxels]
        for key in (key for key in QUANTITIES if key in fitted):
            if key not in values:
                values[key] = np.full(wanted.shape, np.nan, dtype=np.float32)
            values[key].ravel()[voxels] = fitted[key]
        complete = z == slices[-1]
        warnings = (*problems, *doubts(study, aif, values)) if complete else ()
        count = int(wanted.sum())
        maps = Maps(
            values, aif, count, dict(failures), notes, warnings, normalisation, inputs, complete
        )
        yield study.change(maps=maps)


def current_maps(study: Study) -> Maps:
    """The maps, if they are whole and agree with the present settings."""
    if study.maps is None or not study.maps.complete:
        raise InputError("There are no finished maps. Compute them first.")
    if changed := study.changed_map_inputs():
        raise InputError(f"The maps are out of date ({', '.join(changed)}). Compute them again.")
    return study.maps


def _reference_values(
    study: Study, model: DscModel | DceModel, wanted: np.ndarray
) -> tuple[dict[str, float], tuple[str, ...]]:
    """The means of the reference ROI, or why there are none."""
    if (mask := study.reference_mask()) is None:
        return {}, ()
    curves = finite_curves(study, np.flatnonzero(mask & wanted))
    fitted = model.fit(curves) if curves.size else {}
    means: dict[str, float] = {
        key: float(fitted[key].mean()) for key in ("cbf", "cbv", "cbv_corrected") if key in fitted
    }
    if means and min(means.values()) > 0:
        return means, ()
    return {}, (
        "There are no relative maps, because the reference ROI holds no perfused, mapped tissue. "
        "Paint it in normal white matter.",
    )


def _failures(
    study: Study, voxels: np.ndarray, concentration: np.ndarray, fitted: dict[str, np.ndarray]
) -> Counter[str]:
    """Count each voxel that is NaN in some map once, under the earliest reason."""
    reasons = {}
    if study.series.missing is not None:
        reasons["fill values or NaN" + (", or moved out of view" if study.motion else "")] = (
            study.series.missing.ravel()[voxels]
        )
    if study.kind == "dce" and study.t1 is not None:
        reasons["no T1"] = np.isnan(study.t1.values.ravel()[voxels])
    if study.kind == "dce" and study.b1 is not None:
        reasons["no B1"] = np.isnan(study.b1.values.ravel()[voxels])
    cause = "signal at or below zero" if study.kind == "dsc" else "signal that no T1 explains"
    reasons[cause] = np.isnan(concentration).any(axis=0)
    for name, reason in _UNFITTED.items():
        if name in fitted:
            reasons[reason] = np.isnan(fitted[name])
    counts: Counter[str] = Counter()
    counted = np.zeros(len(voxels), dtype=bool)
    for reason, failed in reasons.items():
        counts[reason] = int((failed & ~counted).sum())
        counted |= failed
    return counts


def _assumptions(study: Study, aif: Aif) -> tuple[str, ...]:
    baseline = study.baseline()
    notes = [f"AIF: {aif.origin}.", *aif.notes, f"Baseline: {baseline.stop} frames."]
    if baseline.first:
        notes.append(f"Frames left out before steady state: {baseline.first}.")
    if study.kind == "dce" and study.t1 is None:
        notes.append(f"Tissue T1 is assumed to be a fixed {study.dce.fixed_t1 * 1000:.0f} ms.")
    elif study.kind == "dce" and study.t1 is not None:
        notes += [f"T1: {study.t1.origin}.", *study.t1.notes]
    if study.kind == "dce" and study.b1 is not None:
        notes += study.b1.notes
    if made := study.mapped_reconstruction:
        notes.append(f"From the reconstruction: {study.describe_reconstruction()}.")
        if not all(run.finished for run in made.runs.values()):
            notes.append("The reconstruction was stopped before it had converged.")
    return tuple(notes)


def describe_failures(maps: Maps) -> str:
    """One sentence on how many voxels are NaN, and why."""
    total = sum(maps.failures.values())
    if not total:
        return f"All {maps.n_voxels:,} tissue voxels were computed."
    reasons = "; ".join(f"{count:,} with {reason}" for reason, count in maps.failures.items())
    return f"{total:,} of {maps.n_voxels:,} tissue voxels are NaN in some map: {reasons}."
