"""Dynamic contrast enhancement."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...metrics import median
from ...perfusion.curves import Samples
from ...perfusion.dce import arteries
from ...perfusion.dce.maps import DceSettings
from ...perfusion.dce.spgr import spgr_concentration
from ...wording import readable
from ..results import Aif, PopulationAif
from . import dce_aif
from .base import WRONG_UNIT, Model, Technique, Values
from .dce_model import kinetic_model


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
        study = self.study
        angle = study.known("flip_angle") * (study.b1.values.ravel()[voxels] if study.b1 else 1)
        if blood:
            return dce_aif.blood_concentration(study, signals, level, voxels, angle)
        t1 = study.t1.values.ravel()[voxels].astype(np.float64) if study.t1 else study.dce.fixed_t1
        return spgr_concentration(
            signals, level, t1, angle, study.known("tr"), study.dce.relaxivity
        )

    def find_arteries(self, images: np.ndarray, region: np.ndarray) -> np.ndarray:
        study = self.study
        skin = arteries.superficial(study.automatic.voxels, study.series.voxel_size)
        return arteries.find_arteries(
            images, region, skin, study.baseline(), study.acquisition, dce_aif.HIGHEST_BLOOD_RATE
        )

    def unlike_artery(self, voxels: np.ndarray) -> str | None:
        return dce_aif.unlike_artery(self.study, voxels)

    def saturated(self, signals: np.ndarray, noise: float) -> np.ndarray:
        return arteries.saturated(signals)

    def from_blood(
        self, values: np.ndarray, voxels: np.ndarray | None
    ) -> tuple[np.ndarray, list[str]]:
        plasma = values / (1 - self.study.dce.hematocrit)
        if voxels is None:
            return plasma, ["The AIF table lists whole blood, and was converted to plasma."]
        return plasma, [dce_aif.blood_t1(self.study, voxels).note]

    def model(self, aif: np.ndarray, times: np.ndarray, fine: Samples | None) -> Model:
        settings, t1, b1 = self.study.dce, self.study.t1, self.study.b1
        model, timing, warnings = kinetic_model(self.study, aif, times, fine)
        fixed = f"Tissue T1 is assumed to be a fixed {settings.fixed_t1 * 1000:.0f} ms."
        notes = ((f"T1: {t1.origin}.", *t1.notes) if t1 else (fixed,)) + (b1.notes if b1 else ())
        known = {"t1": t1.values} if t1 else {}
        return Model(
            lambda curves, _: model.fit(curves),
            model.explain,
            known,
            notes=(*notes, *timing),
            warnings=warnings,
        )

    def failures(self, voxels: np.ndarray, concentration: np.ndarray) -> Values:
        given = {"no T1": self.study.t1, "no B1": self.study.b1}
        reasons = {why: np.isnan(one.values.ravel()[voxels]) for why, one in given.items() if one}
        return reasons | {"signal that no T1 explains": np.isnan(concentration).any(axis=0)}

    def acquisition_warnings(self) -> Iterator[str]:
        study = self.study
        if not 0.001 <= (tr := study.known("tr")) <= 0.3:
            yield (
                f"A TR of {readable(tr * 1000, 4)} ms is unusual for DCE. {WRONG_UNIT} TR is not "
                "the frame interval."
            )
        yield from study.t1.warnings if study.t1 else ()
        if study.t1 and not 0.2 <= (t1 := median(study.t1.values[study.tissue])) <= 4:
            yield (
                f"The median T1 of {readable(t1 * 1000, 4)} ms is not that of tissue. Check the T1 "
                "map's unit, or the TR and the flip angles of its images."
            )

    def aif_warnings(self, aif: Aif, voxels: np.ndarray | None) -> Iterator[str]:
        if voxels is not None:
            yield from dce_aif.measured_warnings(self.study, aif, voxels)
        elif isinstance(self.study.aif, PopulationAif) and self.study.aif.because:
            yield (
                f"No artery was found: the best voxels {self.study.aif.because}. Parker's "
                "population AIF is used instead, and Ktrans may be off by half. Check the dose "
                "(--dose) and the relaxivity, or import a measured curve (--aif)."
            )

    def map_warnings(self, maps: Mapping[str, np.ndarray]) -> Iterator[str]:
        times = self.study.known_times()
        if (seen := times[-1] - times[self.study.baseline().stop - 1]) < 90:
            yield (
                f"The bolus is truncated: the series ends {seen:.0f} s after it arrives, too soon "
                "to measure a leak."
            )
