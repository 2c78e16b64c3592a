"""File choosers, and the few questions that cannot wait."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from qtpy.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QInputDialog,
    QListWidget,
    QMessageBox,
    QPushButton,
    QWidget,
)

from ..io.formats import COIL_MAP_FORMATS, FORMATS, VOLUME_FORMATS
from ..io.formats.base import Format
from ..io.formats.nifti import NIFTI_SUFFIXES
from ..study.storage.archive import STUDY_SUFFIX
from .widgets import Text


def _filter(name: str, formats: Sequence[Format], *others: str) -> str:
    suffixes = dict.fromkeys([*(suffix for one in formats for suffix in one.suffixes), *others])
    return f"{name} ({' '.join('*' + suffix for suffix in suffixes)})"


IMAGES = _filter("Images", VOLUME_FORMATS) + ";;All files (*)"
SERIES = _filter("Series and studies", FORMATS, STUDY_SUFFIX) + ";;All files (*)"
COIL_MAPS = _filter("Arrays", COIL_MAP_FORMATS)
NIFTI = _filter("NIfTI", (), *NIFTI_SUFFIXES)
STUDIES = _filter("Studies", (), STUDY_SUFFIX)
TABLES = "Tables (*.csv *.tsv *.txt);;All files (*)"
AIF_TABLES = TABLES.replace("*.txt", "*.txt *.xlsx")

#: The files that the user has handed in. Saving into their folder leaves them alone.
opened_files: set[Path] = set()


def ask_file(parent: QWidget, title: str, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, "", kinds)
    opened_files.update([Path(name)] if name else [])
    return Path(name) if name else None


def ask_files(parent: QWidget, title: str, kinds: str) -> list[Path]:
    names, _ = QFileDialog.getOpenFileNames(parent, title, "", kinds)
    opened_files.update(map(Path, names))
    return [Path(name) for name in names]


def ask_folder(parent: QWidget, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title)
    return Path(name) if name else None


def ask_target(parent: QWidget, title: str, suggestion: str, kinds: str) -> Path | None:
    """A file to write. A name without an ending gets that of the chosen kind."""
    name, kind = QFileDialog.getSaveFileName(parent, title, suggestion, kinds)
    if not name:
        return None
    if Path(name).suffix:
        return Path(name)
    ending = re.search(r"\*(\.[\w.]+)", kind)
    path = Path(name + (ending[1] if ending else "".join(Path(suggestion).suffixes)))
    return path if not path.exists() or confirm(parent, "Replace the file of that name?") else None


def ask_text(parent: QWidget, question: str, suggestion: str) -> str:
    """A line of text, or "" if the user cancels."""
    text, accepted = QInputDialog.getText(parent, "Perfusion workbench", question, text=suggestion)
    return str(text).strip() if accepted else ""


def confirm(parent: QWidget, question: str) -> bool:
    return bool(
        QMessageBox.question(parent, "Perfusion workbench", question)
        == QMessageBox.StandardButton.Yes
    )


@contextmanager
def _dialog(parent: QWidget, title: str, question: str) -> Iterator[tuple[QDialog, QPushButton]]:
    """A question over OK and Cancel. Rows go in between, before the dialog is run."""
    dialog, kinds = QDialog(parent, windowTitle=title), QDialogButtonBox.StandardButton
    buttons = QDialogButtonBox(
        kinds.Ok | kinds.Cancel, accepted=dialog.accept, rejected=dialog.reject
    )
    layout = QFormLayout(dialog)
    layout.addRow(Text(question))
    layout.addRow(buttons)
    yield dialog, buttons.button(kinds.Ok)
    dialog.deleteLater()


def ask_choice(parent: QWidget, question: str, choices: Sequence[tuple[object, str]]) -> object:
    """The value of the label that the user picks from a list, or None."""
    with _dialog(parent, "Choose", question) as (dialog, _):
        listing = QListWidget(minimumWidth=460)
        listing.addItems([label for _, label in choices])
        listing.setCurrentRow(0)
        listing.itemDoubleClicked.connect(lambda _: dialog.accept())
        dialog.layout().insertRow(1, listing)
        return choices[listing.currentRow()][0] if dialog.exec() else None


def ask_flip_angles(
    parent: QWidget, names: Sequence[str], known: Sequence[float | None]
) -> list[float] | None:
    """The angle of each file. Names are no evidence: FA_2 may be the second angle, or 2°."""
    question = "Not every image states its own flip angle. Enter them."
    with _dialog(parent, "Flip angles", question) as (dialog, accept):
        boxes = [QDoubleSpinBox(maximum=179, decimals=1, suffix="°") for _ in names]
        for place, (name, angle, box) in enumerate(zip(names, known, boxes, strict=True), 1):
            box.setValue(angle or 0)
            box.valueChanged.connect(lambda _: accept.setEnabled(all(one.value() for one in boxes)))
            dialog.layout().insertRow(place, Text(name), box)
        accept.setEnabled(False)
        return [box.value() for box in boxes] if dialog.exec() else None
