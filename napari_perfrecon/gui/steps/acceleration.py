"""'How far can I accelerate?'"""

from qtpy.QtWidgets import QCheckBox, QGridLayout, QVBoxLayout, QWidget

from ...recon.settings import ReconSettings
from ...sampling.masks import SamplingSettings
from ...study.state import Study, same_inputs
from ...study.trials import Point, ScanSettings, scan_factors, verdicts
from ..forms import SettingsForm
from ..jobs import Outcome
from ..widgets import Section, Text
from .base import Step

_JOB = "acceleration"


def _inputs(study: Study) -> dict[str, object]:
    """What the points depend on. They vary the mask, the factor and the method themselves."""
    fixed = study.sampling.replace(mask="radial", factor=8), study.recon.replace(method="gfbs")
    return study.change(use_reconstruction=False).map_inputs() | {
        "series": study.series,
        "fixed": fixed,
    }


class Acceleration(QWidget):
    def __init__(self, step: Step) -> None:
        super().__init__()
        self._step = step
        self.points: tuple[Point, ...] = ()
        self.settings = ScanSettings()
        self._made_from: dict[str, object] | None = None
        self.values = SettingsForm(ScanSettings)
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
        self.verdict = Text()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (self.verdict, self.values, Section("Masks and methods to try", boxes)):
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
        study, z = session.current, session.z
        masks, methods = (
            [name for name, box in group.items() if box.isChecked()]
            for group in (self.masks, self.methods)
        )
        slices = range(len(study.tissue)) if self.settings.all_slices else [z]
        self.points, self._made_from = (), _inputs(study)
        session.jobs.start(
            _JOB,
            lambda: scan_factors(study, masks, methods, slices),
            self._advance,
            self._ended,
            0.2,
        )

    def follow(self, study: Study) -> None:
        """Points of other inputs are dropped. An AIF that was found meanwhile is the same AIF."""
        now = _inputs(study)
        if (
            self._made_from
            and self._made_from["AIF"] is None
            and getattr(study.aif, "origin", "") == "automatic search"
        ):
            self._made_from["AIF"] = study.aif
        if self._made_from and not same_inputs(now, self._made_from):
            self._step.session.jobs.cancel(_JOB)
            self._step.show_progress(None)
            self.points, self._made_from = (), None

    def display(self) -> None:
        self.verdict.say(
            "" if self.running else "\n\n".join(verdicts(self.points, self.settings.threshold))
        )

    def _set(self, settings: ScanSettings) -> None:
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
