"""'How far can I accelerate?'"""

from collections.abc import Callable

from qtpy.QtWidgets import QCheckBox, QGridLayout, QVBoxLayout, QWidget

from ....recon.settings import ReconSettings
from ....sampling.masks import SamplingSettings
from ....study.evaluation.sweeps import (
    AccelerationSettings,
    Point,
    compare_factors,
    highest_factors,
)
from ....study.state import Study
from ...forms import SettingsForm
from ...jobs import Outcome
from ...widgets import Section, Text
from ..base import Step
from ..sweep_inputs import SweepInputs

_JOB = "acceleration"


def _fixed(study: Study, roi: int | None) -> dict[str, object]:
    """What else the points depend on. They vary the mask, the factor and the method themselves."""
    return {
        "sampling": study.sampling.replace(mask="radial", factor=8),
        "recon": study.recon.replace(method="gfbs"),
        "region": None if roi is None else study.rois.labels == roi,
        "name": study.rois.names.get(roi or 0),
    }


class Acceleration(QWidget):
    def __init__(self, step: Step, roi: Callable[[], int | None]) -> None:
        super().__init__()
        self._step, self._roi = step, roi
        self.points: tuple[Point, ...] = ()
        self.settings = AccelerationSettings()
        self._made_from: SweepInputs | None = None
        self._over: int | None = None
        self.values = SettingsForm(AccelerationSettings)
        self.values.edited.connect(self._set)
        self.values.refused.connect(lambda reason: step.tell(reason, "error"))
        self.masks, self.methods = (
            {value: QCheckBox(entry.description.show(value)) for value in entry.choices}
            for entry in (SamplingSettings.entry("mask"), ReconSettings.entry("method"))
        )
        self.masks[SamplingSettings().mask].setChecked(True)
        self.methods[ReconSettings().method].setChecked(True)
        boxes = QWidget()
        grid = QGridLayout(boxes)
        grid.setContentsMargins(0, 0, 0, 0)
        for column, group in enumerate((self.masks, self.methods)):
            for index, box in enumerate(group.values()):
                grid.addWidget(box, index, column)
        self.summary, self.caveat = Text(), Text()
        self.summary.setStyleSheet("font-weight: bold;")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        choices = Section("Masks and methods to try", boxes)
        for widget in (self.summary, self.caveat, self.values, choices):
            layout.addWidget(widget)

    @property
    def running(self) -> bool:
        return self._step.session.jobs.get(_JOB) is not None

    def toggle(self) -> None:
        session = self._step.session
        if job := session.jobs.get(_JOB):
            job.stop()
            return
        if not self.values.commit():
            return
        study, z, roi = session.current, session.z, self._roi()
        masks, methods = (
            [name for name, box in group.items() if box.isChecked()]
            for group in (self.masks, self.methods)
        )
        slices = range(len(study.tissue)) if self.settings.all_slices else [z]
        self._over = roi
        self.points, self._made_from = (), SweepInputs(study, **_fixed(study, roi))
        session.jobs.start(
            _JOB,
            lambda: compare_factors(study, masks, methods, slices, roi=roi),
            self._advance,
            self._ended,
            0.2,
        )

    def follow(self, study: Study) -> None:
        """Points of other inputs are dropped."""
        if self._made_from and not self._made_from.hold_for(study, **_fixed(study, self._over)):
            self._step.session.jobs.cancel(_JOB)
            self._step.show_progress(None)
            self.points, self._made_from = (), None

    def display(self, study: Study) -> None:
        self.values.display(self.settings, () if len(study.tissue) > 1 else ("all_slices",))
        lines = [] if self.running else highest_factors(self.points, self.settings.threshold)
        self.summary.say("\n\n".join(lines[:-1]))
        self.caveat.say("".join(lines[-1:]))

    def _set(self, settings: AccelerationSettings) -> None:
        self.settings = settings
        self._step.edit()

    def _advance(self, progress: tuple[float, tuple[Point, ...]]) -> None:
        self._step.show_progress(progress[0])
        if len(progress[1]) != len(self.points):
            self.points = progress[1]
            self._step.session.changed.emit()

    def _ended(self, outcome: Outcome) -> None:
        self._step.show_progress(None)
        if outcome.state == "failed":
            self._step.tell(f"Failed: {outcome.reason}", "error")
        elif outcome.state == "stopped":
            self._step.tell("Stopped. Higher factors were not tested.", "warning")
        else:
            self._step.tell(f"Done in {outcome.seconds:.0f} s.", "done")
