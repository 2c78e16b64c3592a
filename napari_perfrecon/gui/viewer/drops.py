"""Takes series that are dropped on the window, so that they load off the GUI thread."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QWidget

from ..contributions import can_open


class DropFilter(QObject):
    """Anything else, and any drop with a key held down, goes to napari as usual."""

    def __init__(self, window: QWidget, on_drop: Callable[[Path], None], parent: QObject) -> None:
        super().__init__(parent)
        self._on_drop = on_drop
        self.targets = []
        for widget in window.findChildren(QOpenGLWidget):
            while widget is not None:
                if widget.acceptDrops():
                    widget.installEventFilter(self)
                    self.targets.append(widget)
                widget = widget.parentWidget()

    def remove(self) -> None:
        for widget in self.targets:
            widget.removeEventFilter(self)

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        if event.type() != QEvent.Type.Drop or event.modifiers():
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if not paths or not can_open(paths[0]) or len({path.parent for path in paths}) > 1:
            return False
        event.acceptProposedAction()
        # Several files are the frames or the images of one folder.
        self._on_drop(paths[0] if len(paths) == 1 else paths[0].parent)
        return True
