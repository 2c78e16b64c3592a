"""The statistics of the ROIs in the shown map. Copy and export cover every map."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from qtpy.QtWidgets import QApplication

from ....errors import InputError
from ....io.atomic import write_text
from ....perfusion.quantities import QUANTITIES
from ....study.evaluation.tables import (
    category_table,
    roi_statistics,
    roi_table_text,
    scale_of,
    share_table,
)
from ....study.state import Study
from ....wording import readable
from ... import dialogs
from ...widgets import Table, Text, row
from ..base import Part, Step


class RoiTable(Part):
    def __init__(self, step: Step, on_select: Callable[[int], None]) -> None:
        super().__init__(step)
        self.table = Table("Click a row to see the ROI's mean curve with its fit.", max_rows=4)
        self.table.cellClicked.connect(
            lambda index, _: on_select(list(step.session.current.rois.names)[index])
        )
        self.scale = Text()
        self.scale.setStyleSheet("font-size: 8pt;")
        self.shares = Table(
            "<p>The share of each ROI's computed voxels. rCBV is relative CBV, corrected for "
            "leakage if that map exists. Its limits are among the expert values.</p>",
            max_rows=4,
        )
        self.copy = step.button(
            "Copy table", "Copy all maps' values for a spreadsheet.", self._copy
        )
        self.export = step.button("Export CSV…", "Save all maps' values.", self._export)
        self.add(self.table, self.scale, self.shares, row(self.copy, self.export))

    def display(self, study: Study, name: str | None) -> None:
        self.setVisible(name is not None and bool(study.rois.names))
        if name and QUANTITIES[name].categories:
            with suppress(InputError):
                self.table.fill(*category_table(study, name))
                self.scale.say("")
                return
        try:
            rows = roi_statistics(study, [name]) if name else []
            numbers = [(one.mean, one.sd, one.median, one.volume_ml) for one in rows]
            header, shares = share_table(study, short=True)
        except InputError:
            numbers, header, shares = [], [], []
        scale = scale_of(study.maps, name) if study.maps and name else ""
        self.scale.say(scale and f"These values are {scale}.")
        self.shares.setVisible(bool(shares))
        if shares:
            self.shares.fill(header, shares)
        names = study.rois.names.values()
        cells = [
            [roi, *map(readable, values)]
            for roi, values in zip(names, numbers or [(np.nan,) * 4] * len(names), strict=True)
        ]
        self.table.fill(["ROI", "Mean", "SD", "Median", "ml"], cells)

    def _copy(self) -> None:
        QApplication.clipboard().setText(roi_table_text(self.session.current, "\t"))
        self.step.tell("The ROI table is on the clipboard.", "done")

    def _export(self) -> None:
        write = partial(write_text, text=roi_table_text(self.session.current))
        self.step.save_as("Export the ROI table", "roi_table.csv", dialogs.TABLES, write)
