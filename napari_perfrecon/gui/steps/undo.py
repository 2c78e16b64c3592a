"""The buttons and the keys for undo and redo."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QPushButton

from ..viewer.tiles import ROLE_KEY
from .base import Step

_CONTROL, _SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
#: Whether each combination goes back.
_KEYS = (
    (Qt.Key.Key_Z, _CONTROL, True),
    (Qt.Key.Key_Z, _CONTROL | _SHIFT, False),
    (Qt.Key.Key_Y, _CONTROL, False),
)


def undo_buttons(step: Step) -> tuple[QPushButton, QPushButton]:
    what, go = "the last edit of ROIs, the tissue mask or the AIF", step.session.undo
    return (
        step.button("Undo", f"Take back {what} (Ctrl+Z).", partial(go, True)),
        step.button("Redo", f"Restore {what} (Ctrl+Shift+Z or Ctrl+Y).", partial(go, False)),
    )


class UndoKeys(QObject):
    """An event filter. It leaves the keys to napari while the user is on a layer of their own."""

    def __init__(self, shown: Callable[[], Step | None], parent: QObject) -> None:
        super().__init__(parent)
        self._shown = shown

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        if event.type() not in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress):
            return False
        ways = [back for *keys, back in _KEYS if keys == [event.key(), event.modifiers()]]
        if not ways or (step := self._shown()) is None or step.id not in ("curves", "maps"):
            return False
        if step.session.study is None or any(
            ROLE_KEY not in one.metadata for one in step.session.viewer.layers.selection
        ):
            return False
        if event.type() == QEvent.Type.KeyPress:
            step.attempt(partial(step.session.undo, ways[0]))
        event.accept()
        return True
