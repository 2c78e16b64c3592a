"""Beside the five steps: what the acceleration does to the images and to the maps."""

import numpy as np

from ....perfusion.quantities import QUANTITIES
from ....report import charts
from ....study.evaluation.comparison import Comparison, cautions, compare
from ....study.evaluation.tables import scale_of
from ....study.state import Study, same_inputs
from ....wording import fixed, percent, readable
from ...jobs import Outcome
from ...session import Session
from ...viewer.layers import Layers, View
from ...viewer.tiles import Tile, map_look
from ...widgets import Choice, Message, Table, Text, check_box, heading, labelled
from ..base import Status, Step
from .acceleration import Acceleration

_JOB = "compare"
_TITLES = {
    "reference": "Fully sampled",
    "zero-filled": "Zero-filled",
    "reconstructed": "Reconstructed",
}


class CompareStep(Step):
    id, title = "compare", "Compare"

    def __init__(self, session: Session, layers: Layers) -> None:
        tip = "Try 2, 4, 8, 12 and 16×, and score the maps of each."
        super().__init__(session, layers, "How far can I accelerate?", tip)
        self.comparison: Comparison | None = None
        self._started: dict[str, object] | None = None
        self._problem = ""
        self._difference: tuple[object, np.ndarray, float] | None = None
        refresh = session.changed.emit
        self.shown = Choice("What stands side by side.", refresh)
        self.error = check_box("Add the reconstructed minus the fully sampled one.", refresh)
        self.region = Choice(
            "The voxels that the table, the plots and the highest factor judge.", refresh
        )
        self.plotted = Choice("What the plots below the image show.", refresh)
        self.plotted.offer((("agreement", "Bland-Altman"), ("factors", "Against the factor")))
        self.table = Table(
            "<p>Lin's concordance, the mean difference and its 95 % limits. Lost voxels have no "
            "value only after reconstruction.</p>",
            3,
        )
        self.about_aif, self.cautions = Text(), Message()
        self.acceleration = Acceleration(self, lambda: self.region.currentData() or None)
        self.add(
            labelled("Side by side", self.shown),
            labelled("Error image", self.error),
            labelled("Plot", self.plotted),
            labelled("Agreement over", self.region),
            self.table,
            self.about_aif,
            self.cautions,
            heading("Highest acceleration"),
            self.acceleration,
        )

    def reset(self) -> None:
        super().reset()
        self.comparison = self._started = self._difference = None

    def run(self) -> None:
        self.plotted.setCurrentIndex(self.plotted.findData("factors"))
        self.acceleration.toggle()

    def follow(self, study: Study) -> None:
        self.acceleration.follow(study)
        inputs = study.change(use_reconstruction=True).map_inputs()
        inputs["zero-filled"] = study.zero_filled
        if same_inputs(inputs, self._started):
            return
        self.comparison, self._started, self._problem = None, None, ""
        self.session.jobs.cancel(_JOB)
        ready = study.has_reference and study.reconstruction and self.session.step == self.id
        if ready and not self.session.jobs.reconstruction:
            self._started = inputs
            self.session.jobs.call(_JOB, lambda: compare(study), self._take, self._ended)

    def _take(self, comparison: Comparison) -> None:
        self.comparison = comparison

    def _ended(self, outcome: Outcome) -> None:
        self._problem = outcome.reason
        self.session.changed.emit()

    def _region(self, study: Study) -> np.ndarray | None:
        label = self.region.currentData()
        return study.rois.mask(label) if label else None

    def plot_name(self) -> str:
        return "charts"

    def charts(self, study: Study) -> list[charts.Chart]:
        if self.plotted.currentData() == "factors":
            sweep = self.acceleration
            return charts.acceleration_charts(sweep.results, sweep.settings.threshold)
        if self.comparison is None:
            return []
        if (name := self.shown.currentData()) not in QUANTITIES:
            name = self.comparison.names[0]
        return [
            charts.bland_altman_chart(self.comparison, name, self._region(study)),
            charts.frame_psnr_chart(self.comparison),
        ]

    def display(self, study: Study) -> Status:
        if not study.has_reference:
            self.display_empty()
            return (
                "This scan was accelerated on the scanner, so there is no fully sampled series "
                "to compare with.",
                "info",
            )
        comparison = self.comparison
        maps = comparison.maps["reference"] if comparison else study.maps
        names = maps.values if maps else ()
        labels = [(name, QUANTITIES[name].label) for name in names]
        self.shown.offer([("images", "Images"), *labels])
        self.region.offer([(0, "All tissue"), *study.rois.names.items()])
        self.table.setVisible(comparison is not None)
        self.about_aif.say("")
        self.cautions.say("")
        if comparison is not None:
            self._fill(comparison, self._region(study))
        self.acceleration.display(study)
        self.main.setText("Stop" if self.acceleration.running else "How far can I accelerate?")
        if self.acceleration.running:
            return f"Running. {len(self.acceleration.results)} results so far.", "info"
        if study.reconstruction is None:
            return "Reconstruct a slice to compare it, or try all factors at once.", "info"
        if self._problem:
            return f"Maps cannot be compared. {self._problem}", "warning"
        if not study.reconstruction_is_current:
            return "Out of date: the settings changed. Reconstruct again.", "warning"
        if comparison is None:
            return "Comparing…", "info"
        return f"{study.describe_reconstruction()}.", "done"

    def _fill(self, comparison: Comparison, region: np.ndarray | None) -> None:
        cells = []
        results = {name: comparison.agreement(name, region) for name in comparison.names}
        for name, (score, (bias, lower, upper), lost, _) in results.items():
            numbers = (
                fixed(score, 3),
                readable(bias, 2),
                f"{readable(lower, 2)} to {readable(upper, 2)}",
                percent(lost),
            )
            cells.append([QUANTITIES[name].label, *numbers])
        self.table.fill(["Map", "CCC", "Bias", "Limits", "Lost"], cells)
        self.cautions.say(" ".join(cautions(results)), "warning")
        error = comparison.aif_peak_error
        lines = [f"Error of the AIF's peak: {error:+.1%}"] if np.isfinite(error) else []
        if scale := scale_of(comparison.maps["reference"], "cbf"):
            lines.insert(0, f"CBF and CBV are {scale}.")
        self.about_aif.say("\n".join(lines))

    def view(self, study: Study) -> View:
        made, name = study.reconstruction, self.shown.currentData()
        if made is None or not study.has_reference or self.session.jobs.reconstruction:
            return View(caption="Fully sampled" if study.has_reference else "First estimate")
        if self.comparison is not None and name in self.comparison.maps["reference"].values:
            arrays = {source: maps.values[name] for source, maps in self.comparison.maps.items()}
            limits, colours = map_look(name, arrays["reference"], self.session.current.display)
            scale = scale_of(self.comparison.maps["reference"], name)
        else:
            arrays = {"reference": study.series.data, "reconstructed": made.images}
            if study.zero_filled and study.zero_filled.sampling == made.sampling:
                arrays["zero-filled"] = study.zero_filled.images
            name, scale, limits, colours = "", "", self.layers.grey_window(), "gray"
        titles = dict(_TITLES)
        if not study.reconstruction_is_current:
            titles["reconstructed"] += " (out of date)"
        elif self.session.z not in made.runs:
            titles["reconstructed"] = "Not reconstructed"
        tiles = [Tile(titles[key], arrays[key], limits, colours) for key in titles if key in arrays]
        if self.error.isChecked():
            ours, theirs = arrays["reconstructed"], arrays["reference"]
            codes = bool(name and QUANTITIES[name].categories)
            tiles.append(self._error_tile(ours, theirs, made.covered, codes))
        return View((), scale, name, tuple(tiles))

    def _error_tile(
        self, ours: np.ndarray, theirs: np.ndarray, covered: np.ndarray, codes: bool
    ) -> Tile:
        if self._difference is None or self._difference[0] is not ours:
            difference = np.full(ours.shape, np.nan, dtype=np.float32)
            difference[..., covered, :, :] = ours[..., covered, :, :] - theirs[..., covered, :, :]
            if codes:
                difference[..., covered, :, :] = (np.nan_to_num(ours) != np.nan_to_num(theirs))[
                    covered
                ]
            sample = np.abs(difference[..., covered, :, :]).ravel()[::3]
            reach = np.percentile(np.append(sample[np.isfinite(sample)], 0), 99.5)
            self._difference = ours, difference, float(f"{reach:.2g}") or 1.0
        _, difference, reach = self._difference
        if codes:
            return Tile("Differs (white)", difference, (0, 1))
        return Tile(f"Error, ±{readable(reach, 4)}", difference, (-reach, reach), "signed")
