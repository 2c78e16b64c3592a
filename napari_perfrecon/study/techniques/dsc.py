"""Dynamic susceptibility contrast."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import ndimage

from ...metrics import median
from ...perfusion.dsc import arteries
from ...perfusion.dsc.leakage import intact_reference
from ...perfusion.dsc.maps import DscModel, DscSettings, relaxation_change
from ...perfusion.quantities import QUANTITIES
from ...series import Series
from ...spatial.brain import brain_mask
from ..concentration import finite_curves, sampled_voxels
from ..results import AutomaticMask
from .base import WRONG_UNIT, Model, Technique, Values


class Dsc(Technique):
    label, settings_type, drops = "DSC (signal drops)", DscSettings, True
    needs, uses, fewest_baseline_frames = ("frame_interval", "te"), ("reference_roi",), 5
    concentration_label = aif_label = "ΔR2* (1/s)"
    aif_quantity, aif_column = "ΔR2* in 1/s", "delta_r2star_per_s"
    explanation = ("CBF × residue function", "Time after the AIF (s)", "ml/100 g/min")

    @staticmethod
    def automatic_mask(series: Series, tissue: np.ndarray) -> AutomaticMask:
        if (brain := brain_mask(series.data, series.voxel_size, tissue)) is not None:
            return AutomaticMask(brain)
        note = (
            "No human brain was recognised at this voxel size, so the mask holds all tissue that "
            "stands out from the air."
        )
        return AutomaticMask(tissue, (note,))

    def concentration(
        self, signals: np.ndarray, level: np.ndarray, voxels: np.ndarray, blood: bool
    ) -> np.ndarray:
        return relaxation_change(signals, level, self.study.known("te"))

    def find_arteries(self, images: np.ndarray, region: np.ndarray) -> np.ndarray:
        return arteries.find_arteries(images, region, self.study.baseline())

    def saturated(self, signals: np.ndarray, noise: float) -> np.ndarray:
        return arteries.saturated(signals, noise)

    def model(self, aif: np.ndarray, times: np.ndarray) -> Model:
        study, intact = self.study, None
        if study.dsc.leakage:
            intact = intact_reference(
                finite_curves(study, sampled_voxels(study.mapped_voxels)), times
            )
        model = DscModel(aif, times, study.dsc, intact)
        if (mask := study.reference_mask()) is None:
            return Model(lambda curves, _: model.fit(curves), model.explain)
        curves = finite_curves(study, np.flatnonzero(mask & study.mapped_voxels))
        fitted = model.fit(curves) if curves.size else {}
        means = {key: fitted[key].mean() for key in fitted if f"r{key}" in QUANTITIES}
        if not means or min(means.values()) <= 0:
            warning = (
                "There are no relative maps, because the reference ROI holds no perfused, mapped "
                "tissue. Paint it in normal white matter."
            )
            return Model(lambda curves, _: model.fit(curves), model.explain, warnings=(warning,))

        def fit(curves: np.ndarray, _: np.ndarray) -> Values:
            maps = model.fit(curves)
            return maps | {f"r{key}": maps[key] / mean for key, mean in means.items()}

        name = study.rois.names[study.reference_roi or 0]
        basis = {
            f"r{key}": f"1 = {mean:.3g} {QUANTITIES[key].unit}, the mean of '{name}'"
            for key, mean in means.items()
        }
        return Model(fit, model.explain, normalisation=basis)

    def failures(self, voxels: np.ndarray, concentration: np.ndarray) -> Values:
        return {"signal at or below zero": np.isnan(concentration).any(axis=0)}

    def acquisition_warnings(self) -> Iterator[str]:
        if not 0.005 <= (te := self.study.known("te")) <= 0.15:
            yield f"A TE of {te * 1000:g} ms is unusual for DSC. {WRONG_UNIT}"
        if (step := float(np.median(np.diff(self.study.known_times())))) > 3:
            yield f"Frames {step:g} s apart are too slow for CBF and MTT. Check the frame interval."

    def map_warnings(self, maps: Mapping[str, np.ndarray]) -> Iterator[str]:
        study = self.study
        mean = finite_curves(study, sampled_voxels(study.tissue, 1000)).sum(axis=1)
        if mean[-2:].mean() > 0.5 * mean.max() > 0:
            yield (
                "The bolus is truncated: the series ends before the first pass does. CBV and MTT "
                "are too low."
            )
        if "k2" in maps:
            spread = 1.4826 * median(np.abs(maps["k2"] - median(maps["k2"])))
            lost = maps["cbv_corrected"] - maps["cbv"] > 0.25 * np.abs(maps["cbv_corrected"])
            # A leak fills a region, whereas the veins that resemble one are thin.
            count = ndimage.binary_opening(
                lost & (maps["k2"] > 5 * spread), np.ones((1, 3, 3))
            ).sum()
            if count >= 20:
                yield (
                    f"Contrast leaks in {count:,} voxels, where CBV and MTT are too low. Read the "
                    "corrected CBV."
                )
