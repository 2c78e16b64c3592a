"""The table of finished runs."""

from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....perfusion.quantities import QUANTITIES
from ....study.results import Run
from ....study.state import Study
from ....study.steps.runs import restore_run
from ....wording import fixed, readable
from ... import dialogs
from ...jobs import RECONSTRUCTION_JOB
from ...widgets import Table, Text, row
from ..base import Part, Step

_MASKS = {"radial": "Rad.", "cartesian": "Cart.", "poisson": "Poisson", "ky-kz": "ky–kz"}


def worst_ccc(run: Run) -> str:
    return fixed(np.min(list(run.ccc.values())), 2) if run.ccc else "–"


class RunTable(Part):
    def __init__(self, step: Step) -> None:
        super().__init__(step)
        self.table = Table(
            "CCC is that of the map that agreed least, when the run was made.", max_rows=5
        )
        self.table.itemSelectionChanged.connect(self._describe)
        self.details = Text()
        self.show_run = step.button("Show", "Show this run again, with its settings.", self._show)
        self.restore = step.button("Settings", "Restore only its settings.", self._restore)
        self.rename = step.button("Rename…", "Give it another name.", self._rename)
        self.remove = step.button("Remove", "Take it out of the table.", lambda: self._replace())
        self.add(
            self.table, row(self.show_run, self.restore, self.rename, self.remove), self.details
        )

    def display(self, study: Study) -> None:
        cells = []
        for run in study.runs:
            mask = f"{_MASKS[run.sampling.mask]} {readable(run.sampling.factor, 4)}×"
            trial = (mask, fixed(run.psnr, 1)) if study.has_reference else ("scan", "–")
            seconds = fixed(run.seconds, 1)
            cells.append([run.name, run.settings.method, *trial, worst_ccc(run), seconds])
        self.table.fill(["Run", "Method", "Mask", "dB", "CCC", "s"], cells)
        self._describe()

    def _describe(self) -> None:
        try:
            run = self._selected()
        except InputError:
            self.details.say("")
            return
        settings, usual = run.settings, type(run.settings)(method=run.settings.method)
        changed = [
            f"{entry.label} {entry.show(value)}"
            for entry in filter(settings.applies, settings.entries())
            if (value := getattr(settings, entry.name)) != getattr(usual, entry.name)
        ]
        scores = [f"{QUANTITIES[name].label} {fixed(value, 3)}" for name, value in run.ccc.items()]
        lines = [
            f"{self.session.current.describe_sampling(run.sampling)}, slices "
            f"{', '.join(map(str, run.slices))}.",
            f"{', '.join(changed) or 'Default settings'}.",
            f"CCC: {', '.join(scores)}." if scores else "",
            "Its images were dropped to save memory." if run.images is None else "",
        ]
        self.details.say(" ".join(filter(None, lines)))

    def _selected(self) -> Run:
        study, index = self.session.study, int(self.table.currentRow())
        if study is None or not 0 <= index < len(study.runs):
            raise InputError("No run is selected. Click its row in the table first.")
        return study.runs[index]

    def _show(self) -> None:
        adopt_run(self.step, self._selected())

    def _restore(self) -> None:
        run = self._selected()
        self.step.edit(sampling=run.sampling, recon=run.settings)

    def _rename(self) -> None:
        run = self._selected()
        if name := dialogs.ask_text(self, "Name of the run", run.name):
            self._replace(replace(run, name=name))

    def _replace(self, *new: Run) -> None:
        old = self._selected()
        runs = (one for run in self.session.current.runs for one in (new if run is old else (run,)))
        self.step.edit(runs=tuple(runs))


def adopt_run(step: Step, run: Run) -> None:
    """Make a run the reconstruction, in place of whatever is running."""
    study = restore_run(step.session.current, run)
    step.session.jobs.cancel(RECONSTRUCTION_JOB)
    step.show_progress(None)
    names = ("reconstruction", "use_reconstruction", "sampling", "recon")
    step.edit(**{name: getattr(study, name) for name in names})
    if step.session.z not in run.slices:
        step.session.go_to(z=next(iter(run.slices)))
