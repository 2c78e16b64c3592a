"""The reference tissue of DSC, and the relative and absolute scale that it gives the maps."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...metrics import median
from ...perfusion.dsc.maps import DscModel
from ...perfusion.dsc.white_matter import find_white_matter
from ...perfusion.quantities import QUANTITIES
from ...wording import readable
from ..concentration import finite_curves, sampled_voxels
from ..state import Study, same_inputs
from .base import Values

_RELATIVE = ("cbf", "cbv", "cbv_corrected")
SCALED = "scaled to white matter"


@dataclass
class Scale:
    """Each absolute map is multiplied by its factor, and each relative one divided by its mean."""

    mask: np.ndarray
    means: dict[str, float] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)
    normalisation: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, study: Study, model: DscModel) -> Self:
        """From the reference ROI, else from the white matter that is found, else all tissue."""
        scale, chosen = cls(study.tissue), study.reference_mask()
        if chosen is not None and scale._measure(study, model, chosen, most=50_000):
            name = f"the mean of '{study.rois.names[study.reference_roi or 0]}'"
        else:
            if chosen is not None:
                scale.warnings.append(
                    "The reference ROI is not used, because it holds no perfused tissue. Paint it "
                    "in normal white matter."
                )
            found, name = _white_matter(study), "the mean of normal white matter"
            if found is None or not scale._measure(study, model, found):
                scale._measure(study, model, study.tissue, robust=True)
                name = "the median of all tissue"
        scale._set_factors(study, model)
        for key, mean in scale.means.items():
            value = mean * scale.factors.get(key, 1)
            basis = f" ({SCALED})" if scale.factors else ""
            scale.normalisation[f"r{key}"] = (
                f"1 = {readable(value)} {QUANTITIES[key].unit}{basis}, {name}"
            )
        return scale

    def applied(self, maps: Values) -> Values:
        relative = {f"r{key}": maps[key] / mean for key, mean in self.means.items()}
        return maps | relative | {key: maps[key] * one for key, one in self.factors.items()}

    def _measure(
        self,
        study: Study,
        model: DscModel,
        mask: np.ndarray,
        most: int = 2500,
        robust: bool = False,
    ) -> bool:
        """Take the mask as the reference, if it is perfused."""
        curves = finite_curves(study, sampled_voxels(mask & study.tissue, most))
        fitted = model.fit(curves) if curves.size else {}
        average = median if robust else np.mean
        means = {key: float(average(fitted[key])) for key in _RELATIVE if key in fitted}
        if usable := bool(means) and min(means.values()) > 0:
            self.means, self.mask = means, mask if robust else mask & study.tissue
        return usable

    def _set_factors(self, study: Study, model: DscModel) -> None:
        if study.dsc.scale == "aif" or study.acquisition.arterial_response != 1:
            self.notes.append(
                "CBF and CBV are on the measured scale, which rests on the AIF's height."
            )
            return
        if self.mask is study.tissue:
            self.warnings.append(
                "No normal white matter was found, so CBF and CBV are on the measured scale and "
                "may be several times too high. Read the relative maps, or draw a reference ROI."
            )
            return
        wanted = study.dsc.white_matter_cbv
        self.factors = {key: wanted / mean for key, mean in self.means.items() if key != "cbf"}
        # Flow goes with the volume that its MTT belongs to.
        volume = "cbv_corrected" if model.parametric and study.dsc.leakage else "cbv"
        self.factors |= dict.fromkeys(
            ("cbf", "cbf_sd")[: 1 + model.parametric], self.factors[volume]
        )
        self.normalisation = dict.fromkeys(
            self.factors, f"{SCALED} of {readable(wanted, 4)} ml/100 g"
        )
        self.notes.append(
            f"CBF and CBV are {SCALED} of {readable(wanted, 4)} ml/100 g, which measures "
            f"{readable(self.means[volume])} ml/100 g against the AIF."
        )


def _white_matter(study: Study) -> np.ndarray | None:
    """Like the tissue mask, it is found in the acquired series, unless that is a first estimate."""
    made, maps = study.mapped_reconstruction, study.maps
    estimated = not study.has_reference and made is not None and made.covered.all()
    # It does not depend on the AIF, and a click on an AIF voxel must not wait for it.
    inputs = {"kind", "acquisition", "curves", "tissue", *(["images"] if estimated else [])}
    if maps and maps.masks and maps.made_from and maps.made_from["reference"] is None:
        then, now = maps.made_from, study.map_inputs()
        if same_inputs({name: now[name] for name in inputs}, dict(then)):
            earlier: np.ndarray = maps.masks["reference_mask"]
            return None if np.array_equal(earlier, study.tissue) else earlier
    images = made.images if made and estimated else study.series.data
    return find_white_matter(
        images,
        study.known_times(),
        study.baseline(),
        study.tissue,
        study.series.voxel_size,
        study.slice_times,
    )
