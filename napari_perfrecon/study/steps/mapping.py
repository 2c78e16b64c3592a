"""The Maps step."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...perfusion.curves import checked_curves
from ...perfusion.quantities import QUANTITIES
from ..concentration import steady_concentration
from ..results import Aif, Maps
from ..state import Study
from ..techniques.base import Model
from .arterial import input_function, search_aif
from .checks import all_warnings
from .reconstruction import slices_from


def check_ready(study: Study) -> None:
    """Raise with the first thing that maps still need. The AIF can be found automatically."""
    study.baseline()
    for name in study.technique.needs:
        study.known(name)
    if not study.mapped_voxels.any():
        raise InputError("The tissue mask is empty in the slices to map. Paint it, or reset it.")


def build_model(study: Study, aif: Aif) -> Model:
    """The model of the study, for the frames in steady state."""
    first = study.baseline().first
    return study.technique.model(aif.values[first:], study.known_times()[first:], aif.fine)


def compute_maps(study: Study, first: int = 0) -> Iterator[Study]:
    """Yield the study with its maps after each slice, beginning with the slice `first`.

    Without an AIF, one is searched for. All that is yielded shares the arrays of the maps.
    """
    check_ready(study)
    try:
        if study.aif is None:
            study = study.change(aif=search_aif(study))
        aif, wanted = input_function(study), study.mapped_voxels
    except InputError as error:
        # A wrong unit usually shows first as an impossible AIF.
        raise InputError(" ".join([*study.technique.acquisition_warnings(), str(error)])) from None
    model = build_model(study, aif)
    notes, inputs = _assumptions(study, aif, model), study.map_inputs()
    values: dict[str, np.ndarray] = {}
    failures: Counter[str] = Counter()
    maps = Maps(
        values,
        aif,
        int(wanted.sum()),
        {},
        notes,
        (),
        model.normalisation,
        inputs,
        False,
        model.masks,
    )
    slices = [z for z in slices_from(study, first) if wanted[z].any()]
    steady = slice(study.baseline().first, None)
    for z in slices:
        voxels = np.flatnonzero(wanted[z]) + z * wanted[z].size
        concentration = steady_concentration(study, voxels)
        curves = checked_curves(concentration, aif.values[steady], study.known_times()[steady])
        fitted = curves.spread(model.fit(curves.values, voxels[curves.finite]))
        failures += _failures(study, voxels, concentration, fitted)
        fitted |= {key: volume.ravel()[voxels] for key, volume in model.known.items()}
        for key in sorted(fitted, key=list(QUANTITIES).index):
            if key not in values:
                values[key] = np.full(wanted.shape, np.nan, dtype=np.float32)
            values[key].ravel()[voxels] = fitted[key]
        if z != slices[-1]:
            yield study.change(maps=replace(maps, failures=dict(failures)))
    masks, volumes = study.technique.regions(values)
    warnings = (*model.warnings, *all_warnings(study, aif, values))
    maps = replace(maps, failures=dict(failures), warnings=warnings, complete=True)
    yield study.change(maps=replace(maps, masks={**model.masks, **masks}, tmax_volumes=volumes))


def current_maps(study: Study) -> Maps:
    """The maps, if they are whole and agree with the present settings."""
    if study.maps is None or not study.maps.complete:
        raise InputError("There are no finished maps. Compute them first.")
    if changed := study.changed_map_inputs():
        raise InputError(f"The maps are out of date ({', '.join(changed)}). Compute them again.")
    return study.maps


def with_maps(study: Study, first: int = 0) -> Study:
    """The study with all of its maps."""
    return deque(compute_maps(study, first), maxlen=1)[0]


def _failures(
    study: Study, voxels: np.ndarray, concentration: np.ndarray, fitted: dict[str, np.ndarray]
) -> Counter[str]:
    """Count each voxel that is NaN in some map once, under the earliest reason."""
    reasons = {}
    if study.series.missing is not None:
        reasons["fill values or NaN" + (", or moved out of view" if study.motion else "")] = (
            study.series.missing.ravel()[voxels]
        )
    reasons |= study.technique.failures(voxels, concentration)
    for name, about in QUANTITIES.items():
        if about.nan_reason and name in fitted:
            reasons[about.nan_reason] = np.isnan(fitted[name]) | reasons.get(
                about.nan_reason, False
            )
    counts: Counter[str] = Counter()
    counted = np.zeros(len(voxels), dtype=bool)
    for reason, failed in reasons.items():
        counts[reason] = int((failed & ~counted).sum())
        counted |= failed
    return counts


def _assumptions(study: Study, aif: Aif, model: Model) -> tuple[str, ...]:
    baseline = study.baseline()
    notes = [f"AIF: {aif.origin}.", *aif.notes, f"Baseline: {baseline.stop} frames."]
    if baseline.first:
        notes.append(f"Frames left out before steady state: {baseline.first}.")
    if np.array_equal(study.tissue, study.automatic.voxels):
        notes += study.automatic.notes
    notes += model.notes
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
