"""'How far can I accelerate?'"""

from collections.abc import Callable

from qtpy.QtWidgets import QCheckBox

from ....recon.settings import ReconSettings
from ....sampling.masks import SCANS, SamplingSettings
from ....study.evaluation.sweeps import AccelerationSettings, compare_factors, highest_factors
from ....study.state import Study
from ...jobs import Outcome
from ...widgets import Column, Section, Text, row
from ..base import Step
from ..sweep_part import SweepPart


class Acceleration(SweepPart):
    job = "acceleration"

    def __init__(self, step: Step, roi: Callable[[], int | None]) -> None:
        super().__init__(step)
        self._roi = roi
        self.settings = AccelerationSettings()
        self._over: int | None = None
        self.values = step.form(AccelerationSettings, self._set)
        self.masks, self.methods = (
            {
                value: QCheckBox(
                    entry.show(value),
                    toolTip=f"Include it in the search. {SCANS.get(value, '')}".strip(),
                )
                for value in entry.choices
            }
            for entry in (SamplingSettings.entry("mask"), ReconSettings.entry("method"))
        )
        self.masks[SamplingSettings().mask].setChecked(True)
        self.methods[ReconSettings().method].setChecked(True)
        columns = [Column(*group.values()) for group in (self.masks, self.methods)]
        columns[0].layout().addStretch(1)
        self.summary, self.caveat = Text(), Text()
        self.summary.setStyleSheet("font-weight: bold;")
        choices = Section("Masks and methods to try", row(*columns))
        self.add(self.summary, self.caveat, self.values, choices)

    def fixed_settings(self, study: Study) -> dict[str, object]:
        """The mask, the factor and the method are varied, so they do not count."""
        return {
            "sampling": study.sampling.replace(mask="radial", factor=8),
            "recon": study.recon.replace(method=ReconSettings().method),
            "region": None if self._over is None else study.rois.mask(self._over),
            "name": study.rois.names.get(self._over or 0),
        }

    def toggle(self) -> None:
        if job := self.session.jobs.get(self.job):
            job.stop()
            return
        if not self.values.commit():
            return
        study, z, roi = self.session.current, self.session.z, self._roi()
        masks, methods = (
            [name for name, box in group.items() if box.isChecked()]
            for group in (self.masks, self.methods)
        )
        slices = range(len(study.tissue)) if self.settings.all_slices else [z]
        self._over = roi
        self.begin(lambda: compare_factors(study, masks, methods, slices, roi=roi))

    def display(self, study: Study) -> None:
        self.values.display(self.settings, () if len(study.tissue) > 1 else ("all_slices",))
        lines = [] if self.running else highest_factors(self.results, self.settings.threshold)
        self.summary.say("\n\n".join(lines[:-1]))
        notes = study.interpolation_notes(study.sampling) if lines else []
        self.caveat.say(" ".join(notes + lines[-1:]))

    def _set(self, settings: AccelerationSettings) -> None:
        self.settings = settings
        self.step.edit()

    def ended(self, outcome: Outcome) -> None:
        super().ended(outcome)
        if outcome.state == "stopped":
            self.step.tell("Stopped. Higher factors were not tested.", "warning")
        elif outcome.state == "done":
            self.step.tell(f"Done in {outcome.seconds:.0f} s.", "done")
