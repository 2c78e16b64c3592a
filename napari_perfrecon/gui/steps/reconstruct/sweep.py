"""Tries several values of one setting, and shows the results side by side."""

import numpy as np

from ....study.evaluation.sweeps import sweep, sweepable
from ....study.evaluation.tables import scale_of
from ....study.results import Maps, Run
from ....study.state import Study
from ....study.steps.runs import record_run
from ....wording import fixed
from ...viewer.layers import View
from ...viewer.tiles import Tile, map_look
from ...widgets import Choice, row
from ..base import Step
from ..sweep_part import SweepPart
from .run_table import adopt_run, worst_ccc


def _title(run: Run, name: str = "") -> str:
    """The value and its scores. The CCC is that of the named map, or else of the worst."""
    # A method's name leaves no room in its tile for the scores.
    value = f"{run.name}:\n" if len(run.name) > 5 else f"{run.name}: "
    if (first := next(iter(run.slices.values()))).residual:
        return f"{value}{first.score}"
    title = f"{value}{fixed(run.psnr, 1)} dB"
    if name in run.ccc:
        return f"{title}, CCC {fixed(run.ccc[name], 2)}"
    return f"{title}, CCC {worst_ccc(run)}" if run.ccc and not name else title


class Sweep(SweepPart):
    job = "sweep"

    def __init__(self, step: Step) -> None:
        super().__init__(step)
        #: The name of the setting that was varied.
        self.label = ""
        self.setting = Choice("The setting to vary.")
        self.start = step.button(
            "Sweep", "Reconstruct the shown slice with each of several values.", self._toggle
        )
        self.add(row(self.setting, self.start))

    @property
    def maps(self) -> Maps | None:
        """The maps of the first result that has some."""
        return next((result.maps for result in self.results if result.maps), None)

    def fixed_settings(self, study: Study) -> dict[str, object]:
        return {"sampling": study.sampling, "recon": study.recon}

    def display(self, study: Study) -> None:
        entries = [(entry.name, entry.label) for entry in sweepable(study.recon)]
        self.setting.offer(entries, self.setting.currentData() or "smoothing")
        self.setting.setEnabled(not self.active)
        self.start.setText("Close sweep" if self.active else "Sweep")

    def view(self, name: str) -> View:
        """One tile for each result: the map of this name, or else the images."""
        tiles, first = [], self.maps
        if first is None or name not in first.values:
            limits = self.step.layers.grey_window()
            for run, _ in self.results:
                assert run.images is not None
                tiles.append(Tile(_title(run), run.images, limits, first=min(run.slices)))
            return View((), self.label, tiles=tuple(tiles))
        look = map_look(name, first.values[name], self.session.current.display)
        for run, maps in self.results:
            values = maps.values[name] if maps else np.full_like(first.values[name], np.nan)
            tiles.append(Tile(_title(run, name), values, *look))
        return View((), f"{scale_of(first, name)}\n{self.label}".strip(), name, tuple(tiles))

    def adopt(self, index: int) -> None:
        run = self.results[index].run
        self.clear()
        adopt_run(self.step, run)
        self.step.edit(runs=record_run(self.session.current, run.seconds, run.ccc))

    def _toggle(self) -> None:
        if self.active:
            self.clear()
        else:
            study, name, z = self.session.current, self.setting.currentData(), self.session.z
            self.label = self.setting.currentText()
            self.begin(lambda: sweep(study, name, z))
        self.session.changed.emit()

    def status(self) -> str:
        if self.running:
            return f"Trying values of '{self.label}'…"
        return f"Each image has another value of '{self.label}'. Click one to adopt it."
