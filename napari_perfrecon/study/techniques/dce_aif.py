"""The T1 of blood, and whether a measured DCE input can be trusted. Voxels are flat indices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...metrics import median
from ...perfusion.aif.tail import STANDARD_DOSE, Tail, compare_tail
from ...perfusion.dce import arteries
from ...perfusion.dce.maps import TYPICAL_BLOOD_T1
from ...perfusion.dce.spgr import spgr_concentration, spgr_signal
from ...wording import readable
from ..concentration import mapped_signals, to_concentration
from ..results import Aif
from ..state import Study

#: A standard dose raises the R1 of blood by about 25 /s. Far beyond that, the signal is so near
#: its ceiling that a small error in T1 or the flip angle makes a huge peak.
HIGHEST_BLOOD_RATE = 45.0
#: The T1 of blood in seconds, with a margin, from 0.5 to 7 T.
_BLOOD_T1 = (1.0, 2.6)
#: A tail may differ by this factor from what the dose gives.
_TAIL_FACTOR = 1.5
_PARKER = "Parker's AIF (Parker in the Curves step, or --aif-parker)"
_SCALED = "Parker's curve scaled to the tail (Parker × tail, or --aif-parker-scaled)"


class BloodT1(NamedTuple):
    """The T1 that is used, the shorter one that the baseline signal may show, and a note."""

    used: float
    apparent: float
    note: str


def blood_t1(study: Study, voxels: np.ndarray) -> BloodT1:
    mapped = round(median(study.t1.values.ravel()[voxels]), 4) if study.t1 else np.nan
    used, apparent, source = TYPICAL_BLOOD_T1, None, "assumed"
    if study.dce.blood_t1 is not None:
        used, source = study.dce.blood_t1, "as entered"
    elif _BLOOD_T1[0] <= mapped <= _BLOOD_T1[1]:
        used, source = mapped, "from the T1 map"
    elif mapped > _BLOOD_T1[1]:
        source += ", because the T1 map is too long for blood in the AIF voxels"
    elif mapped < _BLOOD_T1[0]:
        apparent = mapped
        source += (
            ", because the T1 map is too short for blood in the AIF voxels. The signal that "
            "inflow or partial volume adds there is subtracted"
        )
    return BloodT1(used, apparent or used, f"Blood T1 is {used * 1000:.0f} ms, {source}.")


def blood_concentration(
    study: Study,
    signals: np.ndarray,
    level: np.ndarray,
    voxels: np.ndarray,
    angle: np.ndarray | float,
) -> np.ndarray:
    """Whole-blood mM. What the baseline has beyond the signal of still blood is an offset."""
    t1, tr = blood_t1(study, voxels), study.known("tr")
    before = signals[slice(*study.baseline())]
    # An artery may have begun to fill in the tissue's last frame before contrast.
    if len(before) > 2 and before[-1].sum() > 1.2 * before[:-1].mean(axis=0).sum():
        level = before[:-1].mean(axis=0)
    still, seen = (spgr_signal(1.0, 1 / one, angle, tr) for one in (t1.used, t1.apparent))
    excess = level * (1 - still / seen)
    return spgr_concentration(
        signals - excess, level - excess, t1.used, angle, tr, study.dce.relaxivity
    )


def unlike_artery(study: Study, voxels: np.ndarray) -> str | None:
    """Why these voxels give no input function at all, if they do not."""
    signals, times, baseline = mapped_signals(study, voxels), study.known_times(), study.baseline()
    if arteries.noisy(signals, baseline).mean() > 0.5:
        return "are too dark and noisy before contrast, as in the heart or far from the coil"
    curves = to_concentration(study, signals, voxels, blood=True)
    usable = np.isfinite(curves[baseline.first :]).all(axis=0)
    # If half of them lie beyond the signal's ceiling, the rest lie just under it.
    if usable.mean() <= 0.5:
        return "have a signal that no concentration in blood explains"
    blood = curves[:, usable].mean(axis=1)
    blood[: baseline.first] = 0
    seen, tail = times[-1] - times[baseline.stop - 1], compare_tail(times, blood)
    peak, t1 = blood.max() * study.dce.relaxivity / max(1, _doses(study)), blood_t1(study, voxels)
    # A larger dose may explain a high tail, but not in voxels whose conversion is in doubt.
    doubtful = not usable.all() or t1.apparent < t1.used
    if peak > 1.5 * HIGHEST_BLOOD_RATE or (doubtful and tail and tail.ratio > 1.9 * _doses(study)):
        return "are saturated or hold fat, and give far more contrast than the dose can"
    # A slow injection leaves the tail as it is, and partial volume leaves the rise.
    faint = tail is not None and tail.ratio < _doses(study) / _TAIL_FACTOR
    if (seen >= 90 and not arteries.washes_out(blood, baseline)) or (
        faint and _slow_rise(times, blood)
    ):
        return "show no first pass, so they hold tissue or a tumour"
    return None


def _doses(study: Study) -> float:
    return study.dce.dose / STANDARD_DOSE


def _slow_rise(times: np.ndarray, curve: np.ndarray) -> float:
    """The seconds from a tenth to nine tenths of the peak, or 0 if they are those of a bolus."""
    top = int(np.argmax(curve >= 0.9 * curve.max()))
    foot = np.flatnonzero(curve[:top] <= 0.1 * curve.max()).max(initial=0)
    rise = float(times[top] - times[foot])
    return rise if top - foot > 2 and rise > 30 else 0.0


def measured_warnings(study: Study, aif: Aif, voxels: np.ndarray) -> Iterator[str]:
    """Those of an AIF that comes from voxels, or is scaled to them."""
    settings = study.dce
    if settings.blood_t1 is not None and not _BLOOD_T1[0] <= settings.blood_t1 <= _BLOOD_T1[1]:
        yield (
            f"The entered blood T1 of {settings.blood_t1 * 1000:.0f} ms is unlike that of blood. "
            "Ktrans and vp scale with it. Correct it, or leave it automatic."
        )
    if reason := unlike_artery(study, voxels):
        yield f"The AIF voxels {reason}. Choose an artery, or use {_PARKER}."
        return
    blood = aif.values * (1 - settings.hematocrit)
    tail = compare_tail(study.known_times(), blood)
    if tail and (share := tail.ratio / _doses(study)) < 1 / _TAIL_FACTOR:
        yield (
            f"The AIF's tail is {share:.0%} of what {readable(settings.dose, 4)} mmol/kg gives. If "
            "less was injected, enter the dose (--dose). Otherwise inflow or partial volume "
            f"lowers the AIF, and Ktrans and vp are too high: use {_PARKER}."
        )
    elif tail and share > _TAIL_FACTOR:
        yield (
            f"The AIF's tail is {share:.1f} times what {readable(settings.dose, 4)} mmol/kg gives. "
            "Check the dose (--dose), the relaxivity and the flip angle. If they are right, "
            f"Ktrans and vp are too low: use {_PARKER}."
        )
    elif not settings.scale_parker:
        yield from _first_pass_warnings(study, aif, tail)
        if study.maps_a_reconstruction and (loss := _loss_of_peak(study, blood, voxels)) > 0.2:
            yield (
                "The AIF comes from a reconstruction, and peaks near the signal's ceiling: 10 % "
                f"less signal would lower it by {loss:.0%}. Acceleration errs by that much in the "
                f"first pass, so compare Ktrans and vp with those of {_SCALED}."
            )


def _loss_of_peak(study: Study, blood: np.ndarray, voxels: np.ndarray) -> float:
    """The share of its height that a curve in whole-blood mM loses with a tenth of its signal."""
    t1, relaxivity, peak = blood_t1(study, voxels).used, study.dce.relaxivity, blood.max()
    sequence = study.known("flip_angle"), study.known("tr")
    level, top = (spgr_signal(1.0, 1 / t1 + relaxivity * one, *sequence) for one in (0, peak))
    return float(1 - spgr_concentration(0.9 * top, level, t1, *sequence, relaxivity) / peak)


def _first_pass_warnings(study: Study, aif: Aif, tail: Tail | None) -> Iterator[str]:
    settings, times, peak = study.dce, study.known_times(), aif.values.max()
    if peak * (1 - settings.hematocrit) * settings.relaxivity > HIGHEST_BLOOD_RATE:
        yield (
            f"The AIF peaks at {peak:.0f} mM, more than a standard dose gives. Its "
            f"signal may be saturated. Check the flip angle, or use {_SCALED}."
        )
    elif rise := _slow_rise(times, aif.values):
        yield (
            f"The AIF takes {rise:.0f} s to rise. Unless the injection was that slow, its voxels "
            f"hold a vein or tissue, and Ktrans is too high. Choose an artery, or use {_PARKER}."
        )
    elif tail and tail.first_pass < 0.55 * tail.ratio:
        yield (
            "The AIF's first pass is low for its tail; saturation, inflow or slow frames do that. "
            f"After a fast injection Ktrans and vp are then too high: use {_SCALED}."
        )
