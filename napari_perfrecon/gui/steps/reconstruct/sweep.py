"""Tries several values of one setting, and shows the results side by side."""

import numpy as np
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ....study.evaluation.sweeps import SweepResult, sweep, sweepable
from ....study.results import Maps, Run
from ....study.state import Study
from ....study.steps.runs import record_run
from ...jobs import Outcome
from ...viewer.layers import View
from ...viewer.tiles import Tile, map_look
from ...widgets import Choice, row
from ..base import Step
from ..sweep_inputs import SweepInputs
from .run_table import adopt_run, worst_ccc

_JOB = "sweep"


def _title(run: Run, name: str = "") -> str:
    """The value and its scores. The CCC is that of the named map, or else of the worst."""
    if (first := next(iter(run.slices.values()))).residual:
        return f"{run.name}: {first.score}"
    title = f"{run.name}: {run.psnr:.1f} dB"
    if name in run.ccc:
        return f"{title}, CCC {run.ccc[name]:.2f}"
    return f"{title}, CCC {worst_ccc(run)}" if run.ccc and not name else title


def _settings(study: Study) -> dict[str, object]:
    return {"sampling": study.sampling, "recon": study.recon}


class Sweep(QWidget):
    def __init__(self, step: Step) -> None:
        super().__init__()
        self._step = step
        self.results: tuple[SweepResult, ...] = ()
        #: The name of the setting that was varied.
        self.label = ""
        self._made_from: SweepInputs | None = None
        self.setting = Choice("The setting to vary.", lambda: None)
        self.start = step.button(
            "Sweep", "Reconstruct the shown slice with each of several values.", self._toggle
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.setting, self.start))

    @property
    def active(self) -> bool:
        return self._made_from is not None

    @property
    def maps(self) -> Maps | None:
        """The maps of the first result that has some."""
        return next((result.maps for result in self.results if result.maps), None)

    def follow(self, study: Study) -> None:
        """A sweep around settings that have changed since would mislead, so it closes."""
        if self._made_from and not self._made_from.hold_for(study, **_settings(study)):
            self.close_sweep()

    def display(self, study: Study) -> None:
        entries = [(entry.name, entry.description.label) for entry in sweepable(study.recon)]
        self.setting.offer(entries, self.setting.currentData() or "smoothing")
        self.setting.setEnabled(not self.active)
        self.start.setText("Close sweep" if self.active else "Sweep")

    def view(self, name: str) -> View:
        """One tile for each result: the map of this name, or else the images."""
        tiles, first = [], self.maps
        if first is None or name not in first.values:
            limits = self._step.layers.grey_window()
            for run, _ in self.results:
                assert run.images is not None
                tiles.append(Tile(_title(run), run.images, limits, first=min(run.slices)))
            return View((), self.label, tiles=tuple(tiles))
        look = map_look(name, first.values[name])
        for run, maps in self.results:
            values = maps.values[name] if maps else np.full_like(first.values[name], np.nan)
            tiles.append(Tile(_title(run, name), values, *look))
        return View((), self.label, name, tuple(tiles))

    def adopt(self, index: int) -> None:
        run = self.results[index].run
        self.close_sweep()
        adopt_run(self._step, run)
        self._step.edit(runs=record_run(self._step.session.current, run.seconds, run.ccc))

    def close_sweep(self) -> None:
        if self.active:
            self._step.session.jobs.cancel(_JOB)
            self._step.show_progress(None)
        self.results, self._made_from = (), None

    def _toggle(self) -> None:
        session, name = self._step.session, self.setting.currentData()
        if self.active:
            self.close_sweep()
        else:
            study, z = session.current, session.z
            self.label = self.setting.currentText()
            self._made_from = SweepInputs(study, **_settings(study))
            session.jobs.start(_JOB, lambda: sweep(study, name, z), self._advance, self._ended, 0.2)
        session.changed.emit()

    def _advance(self, progress: tuple[float, tuple[SweepResult, ...]]) -> None:
        self._step.show_progress(progress[0])
        if len(progress[1]) != len(self.results):
            self.results = progress[1]
            self._step.session.changed.emit()

    def _ended(self, outcome: Outcome) -> None:
        self._step.show_progress(None)
        if outcome.state == "failed":
            self._step.tell(f"The sweep failed: {outcome.reason}", "error")
        self._step.refresh()

    def status(self) -> str:
        if self._step.session.jobs.get(_JOB):
            return f"Trying values of '{self.label}'…"
        return f"Each image has another value of '{self.label}'. Click one to adopt it."
