"""Tries several values of one setting, and shows the results side by side."""

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...study.results import Run
from ...study.runs import record_run
from ...study.state import Study
from ...study.trials import sweep, sweepable
from ..jobs import Outcome
from ..tiles import Tile
from ..widgets import Choice, row
from .base import Step
from .run_table import adopt_run, worst_ccc

_JOB = "sweep"


def _title(run: Run) -> str:
    if (first := next(iter(run.slices.values()))).residual:
        return f"{run.name}: {first.score}"
    return f"{run.name}: {run.psnr:.1f} dB, CCC {worst_ccc(run)}"


class Sweep(QWidget):
    def __init__(self, step: Step) -> None:
        super().__init__()
        self._step = step
        self.runs: tuple[Run, ...] = ()
        self._made_from: object = None
        self.setting = Choice("The setting to vary.", lambda: None)
        self.start = step.button(
            "Sweep", "Reconstruct the shown slice with up to six values.", self._toggle
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.setting, self.start))

    @property
    def active(self) -> bool:
        return self._made_from is not None

    def follow(self, study: Study) -> None:
        """A sweep around settings that have changed since would mislead, so it closes."""
        if self.active and self._made_from != (study.series, study.sampling, study.recon):
            self.close_sweep()

    def display(self, study: Study) -> None:
        entries = [(entry.name, entry.description.label) for entry in sweepable(study.recon)]
        self.setting.offer(entries, self.setting.currentData() or "smoothing")
        self.start.setText("Close sweep" if self.active else "Sweep")

    def tiles(self) -> tuple[Tile, ...]:
        limits = self._step.layers.grey_window()
        return tuple(
            Tile(
                _title(run),
                run.images,
                limits,
                first=min(run.slices),
            )
            for run in self.runs
            if run.images is not None
        )

    def adopt(self, index: int) -> None:
        run = self.runs[index]
        self.close_sweep()
        adopt_run(self._step, run)
        self._step.edit(runs=record_run(self._step.session.current, run.seconds, run.ccc))

    def close_sweep(self) -> None:
        if self.active:
            self._step.session.jobs.cancel(_JOB)
            self._step.show_progress(None)
        self.runs, self._made_from = (), None

    def _toggle(self) -> None:
        session, name = self._step.session, self.setting.currentData()
        if self.active:
            self.close_sweep()
        else:
            study, z = session.current, session.z
            self._made_from = study.series, study.sampling, study.recon
            session.jobs.start(_JOB, lambda: sweep(study, name, z), self._advance, self._ended, 0.2)
        session.changed.emit()

    def _advance(self, progress: tuple[float, tuple[Run, ...]]) -> None:
        self._step.show_progress(progress[0])
        if len(progress[1]) != len(self.runs):
            self.runs = progress[1]
            self._step.session.changed.emit()

    def _ended(self, outcome: Outcome) -> None:
        self._step.show_progress(None)
        if outcome.state == "failed":
            self._step.tell(f"The sweep failed: {outcome.reason}", "error")
        self._step.refresh()

    def status(self) -> str:
        return (
            "Sweeping… "
            if self._step.session.jobs.get(_JOB)
            else "Click an image to adopt its value."
        )
