"""Reasons to doubt maps that could be computed. Each names its cause and what to check."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import ndimage

from ...perfusion.aif.search import saturated
from ...perfusion.baseline import noise_level
from ...perfusion.quantities import QUANTITIES
from ..concentration import finite_curves, mapped_signals, sampled_voxels
from ..results import Aif, AifVoxels
from ..state import Study
from .arterial import HIGHEST_BLOOD_RATE

_FEWEST_BASELINE_FRAMES = {"dsc": 5, "dce": 3}
#: Where the median of the tissue lies, in any patient.
_MEDIANS = {
    "cbf": (8, 120),
    "cbv": (0.8, 10),
    "mtt": (1.5, 16),
    "ktrans": (-0.002, 1.5),
    "vp": (-0.005, 0.35),
}
#: What no single voxel can exceed.
_CEILINGS = {"vp": 1.0, "ktrans": 5.0}


def doubts(study: Study, aif: Aif, maps: Mapping[str, np.ndarray]) -> list[str]:
    """All warnings for these maps."""
    return [
        *acquisition_doubts(study),
        *_timing(study),
        *aif_doubts(study, aif),
        *_values(study, maps),
    ]


def acquisition_doubts(study: Study) -> Iterator[str]:
    """The warnings that concern the acquisition values, all of which must be known, and T1."""
    unit = "Check its unit: it may be off by a factor of 1000."
    if study.kind == "dsc":
        if not 0.005 <= (te := study.known("te")) <= 0.15:
            yield f"A TE of {te * 1000:g} ms is unusual for DSC. {unit}"
        if (interval := float(np.median(np.diff(study.known_times())))) > 3:
            yield (
                f"Frames {interval:g} s apart are too slow for CBF and MTT. Check the frame "
                "interval."
            )
        return
    if not 0.001 <= (tr := study.known("tr")) <= 0.3:
        yield f"A TR of {tr * 1000:g} ms is unusual for DCE. {unit} TR is not the frame interval."
    if study.t1 is not None and not 0.2 <= (t1 := _median(study.t1.values[study.tissue])) <= 4:
        yield (
            f"The median T1 of {t1 * 1000:.4g} ms is not that of tissue. Check the T1 map's unit, "
            "or the TR and the flip angles of its images."
        )


def _timing(study: Study) -> Iterator[str]:
    made = study.mapped_reconstruction
    if not study.has_reference and not (made and made.covered.all()):
        yield (
            "Slices that are not reconstructed hold only a first estimate, which blurs the bolus. "
            "Maps or AIF voxels there are wrong. Reconstruct all slices."
        )
    first, stop = study.baseline()
    if stop - first < (fewest := _FEWEST_BASELINE_FRAMES[study.kind]):
        yield (
            f"The baseline has only {stop - first} of the {fewest} or more frames that it needs. "
            "Its noise enters every value, and the bolus may have begun before the series."
        )
    found = study.detected[study.kind]
    if isinstance(found, str):
        yield "No bolus was detected in the tissue. The maps may show only noise."
    elif stop > found.stop + 1:
        yield (
            f"Contrast arrives after {found.stop} frames, inside the baseline. Shorten the "
            "baseline."
        )
    if study.kind == "dsc":
        mean = finite_curves(study, sampled_voxels(study.tissue, 1000)).sum(axis=1)
        if mean[-2:].mean() > 0.5 * mean.max() > 0:
            yield (
                "The bolus is truncated: the series ends before the first pass does. CBV and MTT "
                "are too low."
            )
    elif (seen := study.known_times()[-1] - study.known_times()[stop - 1]) < 90:
        yield (
            f"The bolus is truncated: the series ends {seen:.0f} s after it arrives, too soon to "
            "measure a leak."
        )


def aif_doubts(study: Study, aif: Aif) -> list[str]:
    """The warnings that concern the AIF alone."""
    found: list[str] = []
    clipped = (aif.values >= 0.995 * aif.values.max()).sum() >= max(3, len(aif.values) / 25)
    if isinstance(study.aif, AifVoxels):
        voxels = np.flatnonzero(study.aif.mask)
        noise = np.median(
            noise_level(mapped_signals(study, np.append(voxels, sampled_voxels(study.tissue, 300))))
        )
        clipped |= saturated(mapped_signals(study, voxels), study.kind, float(noise)).mean() > 1 / 3
        if study.kind == "dce":
            found += _blood(study, aif, voxels)
    if clipped:
        found.append(
            "The AIF is clipped: its peak reaches the noise floor or a ceiling. Flow and volume "
            "are too high. Choose voxels at the edge of the artery."
        )
    return found


def _blood(study: Study, aif: Aif, voxels: np.ndarray) -> Iterator[str]:
    if study.t1 is not None and study.dce.blood_t1 is None:
        t1 = _median(study.t1.values.ravel()[voxels])
        if not 1.1 <= t1 <= 2.3:
            yield (
                f"The AIF voxels have a T1 of {t1 * 1000:.0f} ms, unlike blood; inflow or partial "
                "volume does that. Ktrans and vp scale with it. Consider entering the blood T1."
            )
    if aif.values.max() * (1 - study.dce.hematocrit) * study.dce.relaxivity > HIGHEST_BLOOD_RATE:
        yield (
            f"The AIF peaks at {aif.values.max():.0f} mM, more than a standard dose gives. Its "
            "signal may be saturated. Check the flip angle, or choose other voxels."
        )


def _values(study: Study, maps: Mapping[str, np.ndarray]) -> Iterator[str]:
    odd = [
        f"{QUANTITIES[name].label} {median:.3g} {QUANTITIES[name].unit}"
        for name, (low, high) in _MEDIANS.items()
        if name in maps and not low <= (median := _median(maps[name])) <= high
    ]
    if odd:
        advice = "Check the AIF and the acquisition values."
        if study.kind == "dsc":
            advice += " Absolute DSC values rest on the AIF's scale; relative maps do not."
        yield f"Medians outside the physiological range: {', '.join(odd)}. {advice}"
    for name, ceiling in _CEILINGS.items():
        if (
            name in maps
            and (count := (maps[name] > ceiling).sum()) > 0.02 * np.isfinite(maps[name]).sum()
        ):
            yield (
                f"{QUANTITIES[name].label} exceeds {ceiling:g}, the physiological limit, in "
                f"{count:,} voxels. The AIF is probably too low."
            )
    if "k2" in maps:
        spread = 1.4826 * _median(np.abs(maps["k2"] - _median(maps["k2"])))
        lost = maps["cbv_corrected"] - maps["cbv"] > 0.25 * np.abs(maps["cbv_corrected"])
        # A leak fills a region, whereas the veins that resemble one are thin.
        count = ndimage.binary_opening(lost & (maps["k2"] > 5 * spread), np.ones((1, 3, 3))).sum()
        if count >= 20:
            yield (
                f"Contrast leaks in {count:,} voxels, where CBV and MTT are too low. Read the "
                "corrected CBV."
            )


def _median(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
