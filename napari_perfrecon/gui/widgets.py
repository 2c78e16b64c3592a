"""Small widgets that the steps share. Every label is plain text, whatever it is given."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

Level = Literal["info", "done", "warning", "error"]

_ACCENTS = {"info": "#7f8c9a", "done": "#2ea05a", "warning": "#e69f00", "error": "#e5484d"}


class Text(QLabel):
    """Wrapped, selectable text that hides when it is empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        # A long file name must not widen the dock.
        self.setMinimumWidth(1)
        self.setText(text)
        if not text:
            self.hide()

    def say(self, text: str) -> None:
        self.setText(text)
        self.setVisible(bool(text))


class Message(Text):
    """Text with a coloured edge that tells news from warnings and errors."""

    def __init__(self) -> None:
        super().__init__()
        self.level: Level | None = None

    def say(self, text: str, level: Level = "info") -> None:
        if level != self.level:
            self.level = level
            self.setStyleSheet(f"border-left: 3px solid {_ACCENTS[level]}; padding: 1px 0 1px 4px;")
        super().say(text)


class Section(QWidget):
    """A part of a step that starts collapsed."""

    def __init__(self, title: str, *contents: QWidget) -> None:
        super().__init__()
        self.header = QToolButton()
        self.header.setText(title)
        self.header.setCheckable(True)
        self.header.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.header.setStyleSheet("QToolButton { background: transparent; border: none; }")
        self._body = column(*contents)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.header)
        layout.addWidget(self._body)
        self.header.toggled.connect(self._fold)
        self._fold(False)

    def _fold(self, opened: bool) -> None:
        self.header.setArrowType(Qt.ArrowType.DownArrow if opened else Qt.ArrowType.RightArrow)
        self._body.setVisible(opened)


class Choice(QComboBox):
    """A drop-down list of values with labels. `on_choice` runs only when the user chooses."""

    def __init__(self, tip: str, on_choice: Callable[[], object]) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.currentIndexChanged.connect(lambda _: on_choice())

    def offer(self, items: Iterable[tuple[object, str]], chosen: object = None) -> "Choice":
        """Set the (value, label) pairs. The selection stays unless `chosen` is given."""
        items, chosen = list(items), self.currentData() if chosen is None else chosen
        self.blockSignals(True)
        if items != [(self.itemData(row), self.itemText(row)) for row in range(self.count())]:
            self.clear()
            for value, label in items:
                self.addItem(label, value)
        self.setCurrentIndex(max(0, self.findData(chosen)))
        self.blockSignals(False)
        return self

    def wheelEvent(self, event: object) -> None:
        # Scrolling through a step must not change the values that pass under the pointer.
        event.ignore()  # type: ignore[attr-defined]


class Table(QTableWidget):
    """Rows of plain text that can be selected but not edited. It is as tall as its rows."""

    def __init__(self, tip: str, most_rows: int) -> None:
        super().__init__()
        self._most_rows = most_rows
        self._cells: list[Sequence[str]] = []
        self.setToolTip(tip)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWordWrap(False)
        self.setStyleSheet("* { font-size: 8pt; } QHeaderView::section { padding: 1px 3px; }")
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 2)
        self.horizontalHeader().setMinimumSectionSize(20)

    def fill(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        if self._cells == [header, *rows]:
            return
        self._cells = [header, *rows]
        self.setColumnCount(len(header))
        self.setRowCount(len(rows))
        self.setHorizontalHeaderLabels(header)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for index, cells in enumerate(rows):
            for place, text in enumerate(cells):
                self.setItem(index, place, QTableWidgetItem(text))
        body = min(len(rows), self._most_rows) * self.verticalHeader().defaultSectionSize()
        self.setFixedHeight(body + self.horizontalHeader().sizeHint().height() + 6)


def button(
    text: str, tip: str, on_click: Callable[[], object], checkable: bool = False
) -> QPushButton:
    """A push button with its tooltip and its action."""
    widget = QPushButton(text)
    widget.setToolTip(tip)
    widget.setCheckable(checkable)
    widget.clicked.connect(lambda *_: on_click())
    return widget


def heading(text: str) -> QLabel:
    label = QLabel(text)
    label.setStyleSheet("font-weight: bold; padding-top: 4px;")
    return label


def row(*widgets: QWidget) -> QWidget:
    """The widgets side by side."""
    return _boxed(QHBoxLayout(), widgets)


def column(*widgets: QWidget) -> QWidget:
    """The widgets one below the other."""
    return _boxed(QVBoxLayout(), widgets)


def labelled(text: str, *widgets: QWidget) -> QWidget:
    """A row that starts with a label, aligned with those of the forms."""
    label = QLabel(text)
    label.setFixedWidth(label_width(label))
    return row(label, *widgets)


def label_width(widget: QWidget) -> int:
    return int(widget.fontMetrics().horizontalAdvance("Repetition time (TR)") + 10)


def _boxed(layout: QHBoxLayout | QVBoxLayout, widgets: Iterable[QWidget]) -> QWidget:
    box = QWidget()
    box.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return box
