"""Shows how an AIF table is understood, and lets the user correct that."""

import re
from collections.abc import Sequence

from qtpy.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from ....errors import InputError, UnclearError
from ....io.aif_table import AifTable, Reading, headers, understand
from ....io.aif_table.cells import Sheet
from ....io.aif_table.numbers import DECIMALS
from ....study.state import Study
from ....study.steps.arterial import measured_aif
from ....wording import readable
from ...widgets import Choice, Text

_PREVIEW_ROWS = 200
_FLAG = re.compile(r" \(--[\w-]+\)")


class AifImport(QDialog):
    """`table` is the result. A table that does not fit the study cannot be accepted."""

    def __init__(self, parent: QWidget, sheet: Sheet, study: Study) -> None:
        super().__init__(parent, windowTitle="Import an AIF", minimumWidth=480)
        self.sheet, self.study = sheet, study
        self.table: AifTable | None = None
        self.form = QFormLayout(self)
        self.form.addRow(_preview(sheet))
        columns = headers.column_choices(sheet.names)
        rows: dict[str, tuple[str, Sequence[tuple[object, str]]]] = {
            "time_column": ("Time column", columns),
            "time_unit": ("Time unit", headers.TIME_CHOICES),
            "column": ("AIF column", columns),
            "unit": ("AIF unit", headers.UNIT_CHOICES),
            "medium": ("Measured in", headers.MEDIA),
            "decimal": ("Decimal mark", DECIMALS),
        }
        self.labels, self.choices = {name: label for name, (label, _) in rows.items()}, {}
        for name, (label, offered) in rows.items():
            self.choices[name] = Choice("Overrides what the table says.", self._read)
            self.form.addRow(label, self.choices[name].offer([(None, "Automatic"), *offered]))
        self.outcome, kinds = Text(), QDialogButtonBox.StandardButton
        self.outcome.setMinimumHeight(6 * self.fontMetrics().lineSpacing())
        buttons = QDialogButtonBox(
            kinds.Ok | kinds.Cancel, accepted=self.accept, rejected=self.reject
        )
        self.ok = buttons.button(kinds.Ok)
        self.form.addRow(self.outcome)
        self.form.addRow(buttons)
        self._read()

    def _read(self) -> None:
        self.table = None
        try:
            reading = Reading(**{name: box.currentData() for name, box in self.choices.items()})
            table = understand(self.sheet, reading)
            aif = measured_aif(self.study.change(aif=table))
        except UnclearError as error:
            label = self.labels[error.option.removeprefix("aif_")]
            self.outcome.say(_FLAG.sub("", f"{error.cause} Choose under '{label}'."))
        except InputError as error:
            self.outcome.say(_FLAG.sub("", str(error)))
        else:
            self.table, at = table, self.study.known_times()[aif.values.argmax()]
            peak = (
                f"Peak {self.study.technique.aif_quantity}: {readable(aif.values.max())}, at "
                f"{at:.0f} s."
            )
            self.outcome.say(" ".join(aif.notes) + "\n" + peak)
        self.ok.setEnabled(self.table is not None)


def _preview(sheet: Sheet) -> QTableWidget:
    rows = sheet.rows[:_PREVIEW_ROWS]
    preview = QTableWidget(len(rows), len(sheet.names), maximumHeight=190)
    preview.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    preview.setHorizontalHeaderLabels([f"{n}  {name}" for n, name in enumerate(sheet.names, 1)])
    preview.setVerticalHeaderLabels([str(line) for line, _ in rows])
    for row, (_, cells) in enumerate(rows):
        for column, cell in enumerate(cells):
            preview.setItem(row, column, QTableWidgetItem(cell))
    preview.resizeColumnsToContents()
    preview.horizontalHeader().setStretchLastSection(True)
    return preview
