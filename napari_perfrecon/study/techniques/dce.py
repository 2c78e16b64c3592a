"""Dynamic contrast enhancement."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...metrics import median
from ...perfusion.curves import Samples
from ...perfusion.dce import arteries
from ...perfusion.dce.maps import TYPICAL_BLOOD_T1, DceSettings
from ...perfusion.dce.models import MODELS
from ...perfusion.dce.spgr import spgr_concentration
from ..concentration import to_concentration
from ..results import Aif
from .base import WRONG_UNIT, Model, Technique, Values

#: A standard dose raises the R1 of blood by about 25 /s. Far beyond that, the signal is so near
#: its ceiling that a small error in T1 or the flip angle makes a huge peak.
_HIGHEST_BLOOD_RATE = 45.0


class Dce(Technique):
    label, settings_type, drops = "DCE (signal rises)", DceSettings, False
    needs, uses = (
        ("frame_interval", "tr", "flip_angle"),
        ("t1", "b1", "population_aif", "enhancement"),
    )
    fewest_baseline_frames = 3
    concentration_label, aif_label = "Concentration (mM)", "Plasma (mM)"
    aif_quantity, aif_column = "plasma concentration in mM", "plasma_mM"
    fine_aif = True
    explanation = ("AIF", "Time (s)", aif_label)

    def concentration(
        self, signals: np.ndarray, level: np.ndarray, voxels: np.ndarray, blood: bool
    ) -> np.ndarray:
        study, t1 = self.study, self._t1(voxels, blood)[0]
        angle = study.known("flip_angle") * (study.b1.values.ravel()[voxels] if study.b1 else 1)
        return spgr_concentration(
            signals, level, t1, angle, study.known("tr"), study.dce.relaxivity
        )

    def _t1(self, voxels: np.ndarray, blood: bool) -> tuple[np.ndarray | float, str]:
        """T1 in seconds, and where it comes from."""
        study = self.study
        if blood and study.dce.blood_t1 is not None:
            return study.dce.blood_t1, "as entered"
        if study.t1 is not None:
            return study.t1.values.ravel()[voxels].astype(np.float64), "from the T1 map"
        return TYPICAL_BLOOD_T1 if blood else study.dce.fixed_t1, "assumed"

    def find_arteries(self, images: np.ndarray, region: np.ndarray) -> np.ndarray:
        study = self.study

        def convertible(signals: np.ndarray, voxels: np.ndarray) -> np.ndarray:
            peak = to_concentration(study, signals, voxels, blood=True).max(axis=0)
            return np.asarray(peak * study.dce.relaxivity < _HIGHEST_BLOOD_RATE)

        return arteries.find_arteries(
            images, region, study.baseline(), study.acquisition, convertible
        )

    def saturated(self, signals: np.ndarray, noise: float) -> np.ndarray:
        return arteries.saturated(signals)

    def from_blood(
        self, values: np.ndarray, voxels: np.ndarray | None
    ) -> tuple[np.ndarray, list[str]]:
        plasma = values / (1 - self.study.dce.hematocrit)
        if voxels is None:
            return plasma, ["The AIF table lists whole blood, and was converted to plasma."]
        t1, source = self._t1(voxels, blood=True)
        return plasma, [f"Blood T1 is {np.mean(t1) * 1000:.0f} ms, {source}."]

    def model(self, aif: np.ndarray, times: np.ndarray, fine: Samples | None) -> Model:
        settings, t1, b1 = self.study.dce, self.study.t1, self.study.b1
        model = MODELS[settings.model](aif, times, settings.fit_delay)
        fixed = f"Tissue T1 is assumed to be a fixed {settings.fixed_t1 * 1000:.0f} ms."
        notes = ((f"T1: {t1.origin}.", *t1.notes) if t1 else (fixed,)) + (b1.notes if b1 else ())
        known = {"t1": t1.values} if t1 else {}
        return Model(lambda curves, _: model.fit(curves), model.explain, known, notes=notes)

    def failures(self, voxels: np.ndarray, concentration: np.ndarray) -> Values:
        given = {"no T1": self.study.t1, "no B1": self.study.b1}
        reasons = {why: np.isnan(one.values.ravel()[voxels]) for why, one in given.items() if one}
        return reasons | {"signal that no T1 explains": np.isnan(concentration).any(axis=0)}

    def acquisition_warnings(self) -> Iterator[str]:
        study = self.study
        if not 0.001 <= (tr := study.known("tr")) <= 0.3:
            yield (
                f"A TR of {tr * 1000:g} ms is unusual for DCE. {WRONG_UNIT} TR is not the frame "
                "interval."
            )
        yield from study.t1.warnings if study.t1 else ()
        if study.t1 and not 0.2 <= (t1 := median(study.t1.values[study.tissue])) <= 4:
            yield (
                f"The median T1 of {t1 * 1000:.4g} ms is not that of tissue. Check the T1 map's "
                "unit, or the TR and the flip angles of its images."
            )

    def aif_warnings(self, aif: Aif, voxels: np.ndarray | None) -> Iterator[str]:
        if voxels is None:
            return
        study, peak = self.study, aif.values.max()
        t1 = median(np.ravel(self._t1(voxels, blood=True)[0]))
        if study.dce.blood_t1 is None and not 1.1 <= t1 <= 2.3:
            yield (
                f"The AIF voxels have a T1 of {t1 * 1000:.0f} ms, unlike blood; inflow or partial "
                "volume does that. Ktrans and vp scale with it. Consider entering the blood T1."
            )
        if peak * (1 - study.dce.hematocrit) * study.dce.relaxivity > _HIGHEST_BLOOD_RATE:
            yield (
                f"The AIF peaks at {peak:.0f} mM, more than a standard dose gives. Its signal may "
                "be saturated. Check the flip angle, or choose other voxels."
            )

    def map_warnings(self, maps: Mapping[str, np.ndarray]) -> Iterator[str]:
        times = self.study.known_times()
        if (seen := times[-1] - times[self.study.baseline().stop - 1]) < 90:
            yield (
                f"The bolus is truncated: the series ends {seen:.0f} s after it arrives, too soon "
                "to measure a leak."
            )
