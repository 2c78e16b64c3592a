"""The Maps step."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..perfusion.dce import dce_maps
from ..perfusion.dsc import dsc_maps
from .arterial import input_function, search_aif
from .catalogue import QUANTITIES
from .concentration import mapped_signals, to_concentration
from .reconstruction import slices_from
from .results import Aif, Maps
from .state import Study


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


def compute_maps(study: Study, first: int = 0) -> Iterator[Study]:
    """Yield the study with its maps after each slice, beginning with the slice `first`.

    Without an AIF, one is searched for. All that is yielded shares the arrays of the maps.
    """
    check_ready(study)
    if study.aif is None:
        study = study.change(aif=search_aif(study))
    aif, wanted = input_function(study), mapped_voxels(study)
    steady = slice(study.baseline().first, None)
    times = study.known_times()[steady]
    values: dict[str, np.ndarray] = {}
    failures: Counter[str] = Counter()
    slices = [z for z in slices_from(study, first) if wanted[z].any()]
    for z in slices:
        voxels = np.flatnonzero(wanted[z]) + z * wanted[z].size
        concentration = to_concentration(study, mapped_signals(study, voxels), voxels)[steady]
        if study.kind == "dsc":
            fitted = dsc_maps(concentration, aif.values[steady], times, **dict(study.dsc))
        else:
            fitted = dce_maps(concentration, aif.values[steady], times, study.dce.model)
        failures += _failures(study, voxels, concentration, fitted)
        if study.kind == "dce" and study.t1 is not None:
            fitted["t1"] = study.t1.values.ravel()[voxels]
        for name, result in fitted.items():
            if name not in values:
                values[name] = np.full(wanted.shape, np.nan, dtype=np.float32)
            values[name].ravel()[voxels] = result
        notes = _assumptions(study, aif)
        complete = z == slices[-1]
        maps = Maps(
            values, aif, int(wanted.sum()), dict(failures), notes, (), study.map_inputs(), complete
        )
        yield study.change(maps=maps)


def _failures(
    study: Study, voxels: np.ndarray, concentration: np.ndarray, fitted: dict[str, np.ndarray]
) -> Counter[str]:
    """Count each voxel that is NaN in some map once, under the earliest reason."""
    reasons = {}
    if study.series.missing is not None:
        reasons["fill values or NaN in the series"] = study.series.missing.ravel()[voxels]
    if study.kind == "dce" and study.t1 is not None:
        reasons["no T1"] = np.isnan(study.t1.values.ravel()[voxels])
    cause = "signal at or below zero" if study.kind == "dsc" else "signal that no T1 explains"
    reasons[cause] = np.isnan(concentration).any(axis=0)
    for name, result in fitted.items():
        reasons[f"too little enhancement for {QUANTITIES[name].label}"] = np.isnan(result)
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
    if made := study.mapped_reconstruction:
        notes.append(f"From the reconstruction of {len(made.runs)} of {len(made.covered)} slices.")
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
