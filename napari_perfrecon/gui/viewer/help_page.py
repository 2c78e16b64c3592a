"""The page that lists the mouse and the keys."""

from qtpy.QtWidgets import QDialog, QGridLayout, QLabel, QWidget

from ..widgets import heading

#: A test compares this with the table in docs/window.md.
ACTIONS = (
    ("Wheel, or Up and Down", "Page through the slices"),
    ("Shift + wheel, or Right and Left", "Page through the frames"),
    ("Ctrl + wheel", "Zoom"),
    ("Left or middle drag", "Move the image; with a drawing tool, only the middle button"),
    ("Right drag", "Window (sideways) and level (up and down); a map keeps its zero"),
    ("Shift + right drag", "Window and level of the image under a map"),
    ("Click", "Keep that voxel's curve"),
    ("Double click on a pane", "Open it as one image"),
    ("1, 2, 3", "One image, four panes, all slices (in Maps)"),
    ("O", "Hide or show the map"),
    ("P", "Play or stop the series"),
    ("R", "Reset zoom and windows"),
    ("Ctrl + Z, Ctrl + Y", "Undo and redo an edit of ROIs, the tissue mask or the AIF"),
    ("H", "Show this list"),
)


class HelpPage(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, windowTitle="Mouse and keys")
        grid = QGridLayout(self)
        grid.setHorizontalSpacing(20)
        for row, (action, effect) in enumerate(ACTIONS):
            grid.addWidget(heading(action), row, 0)
            grid.addWidget(QLabel(effect, styleSheet="padding-top: 4px;"), row, 1)
