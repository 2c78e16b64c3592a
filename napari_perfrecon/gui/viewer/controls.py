"""The mouse and the keys of a radiology workstation.

They are Qt event filters. So napari's own bindings are never changed, and apply again whenever
the user works on a layer of their own, or the workbench is closed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, Qt, QTimer, Signal
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit, QWidget
from vispy.app import MouseEvent

from ...perfusion.quantities import QUANTITIES
from ...study.display import LAYOUTS
from ..session import Session
from .layers import Layers
from .panes import Pane, Panes
from .tiles import set_limits

Key, Button, Modifier, Type = Qt.Key, Qt.MouseButton, Qt.KeyboardModifier, QEvent.Type
#: A drag over this many pixels doubles a window, or moves it by its width.
_DRAG_PIXELS = 250
_FRAME_MS = 100


def windowed(limits: tuple[float, float], moved: QPointF, anchored: bool) -> tuple[float, float]:
    """Right widens the window and down raises its level. An anchored one keeps its zero."""
    (low, high), (right, down) = limits, np.array([moved.x(), moved.y()]) / _DRAG_PIXELS
    if anchored:
        factor = float(2 ** np.clip(right + down, -4, 4))
        return low * factor, high * factor
    level, half = (low + high) / 2 + down * (high - low), (high - low) / 2 * 2**right
    return float(level - half), float(level + half)


class Controls(QObject):
    """Acts on napari's canvas and on the panes alike."""

    #: The pointer is at this position in the panes, or has left them (None).
    hovered = Signal(object)

    def __init__(self, session: Session, layers: Layers, panes: Panes) -> None:
        super().__init__(session)
        self._session, self._layers, self._panes = session, layers, panes
        self._viewer = session.viewer
        self._canvas = self._viewer.window._qt_viewer.canvas
        self._watched: list[QWidget] = []
        self._turned = 0.0
        #: The button that is held, and what follows its moves and its release.
        self._drag: tuple[Any, Callable[[Any], None]] | None = None
        self.player = QTimer(self, interval=_FRAME_MS)
        self.player.timeout.connect(self._play_on)
        session.opened.connect(self.player.stop)
        self._keys: dict[Any, Callable[[], object]] = {
            Key.Key_R: self.reset,
            Key.Key_P: lambda: (
                self.player.stop() if self.player.isActive() else self.player.start()
            ),
            Key.Key_O: layers.toggle_overlay,
            Key.Key_H: session.help_wanted.emit,
            Key.Key_Up: partial(self.page, slices=1),
            Key.Key_Down: partial(self.page, slices=-1),
            Key.Key_Right: partial(self.page, frames=1),
            Key.Key_Left: partial(self.page, frames=-1),
        }
        self._layouts = dict(zip((Key.Key_1, Key.Key_2, Key.Key_3), LAYOUTS, strict=True))

    def install(self, *docked: QWidget) -> None:
        """Keys also count if they reach one of the `docked` widgets unused."""
        self._watched = [self._canvas.native, self._panes, *docked]
        for widget in self._watched:
            widget.installEventFilter(self)

    def remove(self) -> None:
        self.player.stop()
        for widget in self._watched:
            widget.removeEventFilter(self)

    def page(self, slices: int = 0, frames: int = 0) -> None:
        session = self._session
        n_frames, n_slices = session.current.series.data.shape[:2]
        if slices:
            session.go_to(z=min(max(session.z + slices, 0), n_slices - 1))
        if frames:
            session.go_to(frame=min(max(session.frame + frames, 0), n_frames - 1))

    def reset(self) -> None:
        """Fit the image, and return to the usual windows."""
        self._layers.fit()
        self._layers.reset_windows()

    def _play_on(self) -> None:
        self._session.go_to(
            frame=(self._session.frame + 1) % len(self._session.current.series.data)
        )

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        kind = event.type()
        if watched is self._canvas.native and kind in (Type.Resize, Type.Move):
            self._panes.redraw()
        if kind == Type.KeyPress:
            return self._applies() and self._key(event)
        if watched not in self._watched[:2]:
            return False
        if kind in (Type.MouseMove, Type.MouseButtonRelease) and self._drag:
            button, follow = self._drag
            if kind == Type.MouseMove or event.button() == button:
                self._drag = self._drag if kind == Type.MouseMove else None
                follow(event)
            return True
        handlers = {
            Type.Wheel: self._wheel,
            Type.MouseButtonPress: self._press,
            Type.MouseButtonDblClick: self._double_click,
            Type.MouseMove: self._move,
            Type.Enter: self._enter,
        }
        if kind == Type.Leave:
            self.hovered.emit(None)
        return kind in handlers and self._applies() and bool(handlers[kind](event))

    def _applies(self) -> bool:
        return self._layers.in_front and self._viewer.dims.ndisplay == 2

    def _key(self, event: Any) -> bool:
        if event.modifiers() & ~Modifier.KeypadModifier:
            return False
        key = event.key()
        if key in self._layouts:
            # napari would take 2 for its tool that moves a layer off its place.
            if self._session.step == "maps":
                self._layers.deselect_tools()
                self._session.show(layout=self._layouts[key])
        elif key in self._keys:
            self._keys[key]()
        else:
            return False
        return True

    def _enter(self, _: Any) -> None:
        """Keys go to the image under the pointer, and not to the list that was used last."""
        if not isinstance(QApplication.focusWidget(), QLineEdit | QAbstractSpinBox):
            self._canvas.native.setFocus()

    def _pane_at(self, event: Any) -> Pane | None:
        return self._panes.pane_at(event.position()) if self._panes.isVisible() else None

    def _move(self, event: Any) -> None:
        if self._panes.isVisible():
            pane = self._pane_at(event)
            self.hovered.emit(pane and self._panes.position_in(pane, event.position()))

    def _wheel(self, event: Any) -> bool:
        modifiers, turn = event.modifiers(), event.angleDelta()
        if modifiers & Modifier.AltModifier:
            return False
        # Some systems turn the wheel sideways while Shift is held.
        notches = (turn.y() or turn.x()) / 120
        if modifiers & Modifier.ControlModifier:
            self._zoom(1.15**notches, event)
        else:
            steps = int(self._turned + notches)
            self._turned += notches - steps
            if modifiers & Modifier.ShiftModifier or len(self._session.current.tissue) == 1:
                self.page(frames=steps)
            else:
                self.page(slices=steps)
        return True

    def _position(self, event: Any) -> tuple[float, ...]:
        """The position in the viewer under the pointer, or else the centre of the view."""
        point = event.position()
        if pane := self._pane_at(event):
            return self._panes.position_in(pane, point)
        if self._panes.isVisible() or self._viewer.canvas.grid.enabled:
            return tuple(self._viewer.scene.camera.center)
        return tuple(self._canvas._map_canvas2world((point.x(), point.y()), self._canvas.view))

    def _zoom(self, factor: float, event: Any) -> None:
        camera, dims = self._viewer.scene.camera, self._viewer.dims
        position = np.array(self._position(event))
        usual = len(position) < dims.ndim
        fixed = position[-2:] if usual else position[list(dims.displayed)]
        centre = fixed + (camera.center[-2:] - fixed) / factor
        camera.zoom *= factor
        camera.center = tuple(centre)

    def _press(self, event: Any) -> bool:
        button, pane = event.button(), self._pane_at(event)
        self._layers.pressed_pane = pane.view if pane else None
        active = self._viewer.layers.selection.active
        # napari's polygon and brush size have a use for the right button.
        taken = event.modifiers() & Modifier.AltModifier or (active and active.mode == "polygon")
        if button == Button.RightButton and not taken:
            self._drag = button, self._windowing(event, pane)
        elif button == Button.MiddleButton:
            self._drag = button, self._panning(event, pane)
        elif button == Button.LeftButton and pane:
            self._drag = button, self._passing_on(event, pane)
        else:
            return False
        return True

    def _double_click(self, event: Any) -> bool:
        """Open a pane as one image."""
        if event.button() != Button.LeftButton or (pane := self._pane_at(event)) is None:
            return self._press(event)
        self._session.go_to(z=pane.z)
        names = [one.view.map_name for one in (pane, *self._panes.panes()) if one.view.map_name]
        order = {"panes": tuple(dict.fromkeys(names))} if pane.view.map_name else {}
        self._session.show(layout="one", **({} if self._panes.is_mosaic else order))
        return True

    def _windowing(self, press: Any, pane: Pane | None) -> Callable[[Any], None]:
        layers, start = self._layers, press.position()
        view = pane.view if pane else layers.view
        name, layer = view.map_name, layers.get(view.roles[0]) if view.roles else None
        if view.tiles:
            place = np.array([start.x(), start.y()])
            self._viewer.cursor.viewbox = self._canvas._get_viewbox_at(place)[1]
            name, layer = "", layers.tiles.layers[layers.tiles.clicked() or 0]
        grey = press.modifiers() & Modifier.ShiftModifier or not layers.overlay_is_on
        if name and not grey and not QUANTITIES[name].categories:
            limits, anchored = layers.map_limits(name), QUANTITIES[name].from_zero

            def set_window(event: Any) -> None:
                if not (moved := event.position() - start).isNull():
                    window = {name: windowed(limits, moved, anchored)}
                    self._session.show(windows={**self._session.current.display.windows, **window})

            return set_window
        if layer is None:
            return lambda _: None
        limits = tuple(layer.contrast_limits)

        def set_grey(event: Any) -> None:
            set_limits(layer, windowed(limits, event.position() - start, anchored=False))
            self._panes.redraw()

        return set_grey

    def _panning(self, press: Any, pane: Pane | None) -> Callable[[Any], None]:
        camera, orientation = self._viewer.scene.camera, self._session.orientation
        start, centre = press.position(), np.array(camera.center[-2:])
        width = orientation.shape[2] * orientation.scale[2]
        zoom = pane.image.width() / width if pane else camera.zoom

        def pan(event: Any) -> None:
            moved = event.position() - start
            camera.center = tuple(centre - np.array([moved.y(), moved.x()]) / zoom)

        return pan

    def _passing_on(self, press: Any, pane: Pane) -> Callable[[Any], None]:
        """Hand the left button to napari at the same voxel, so that clicks and tools work."""
        self._session.go_to(z=pane.z)
        canvas, pan = self._canvas, self._panning(press, pane)
        held = {"Shift": Modifier.ShiftModifier, "Control": Modifier.ControlModifier}
        modifiers = [name for name, one in held.items() if press.modifiers() & one]

        def sent(kind: str, event: Any, first: Any = None) -> Any:
            _, y, x = self._panes.position_in(pane, event.position())
            place = (canvas.view.transform * canvas.view.scene.transform).map([x, y])[:2]
            buttons = [] if kind == "mouse_release" else [1]
            made = MouseEvent(kind, place, 1, buttons, modifiers, press_event=first, native=event)
            getattr(canvas, f"_on_{kind}")(made)
            return made

        first, start, dragged = sent("mouse_press", press), press.position(), False

        def follow(event: Any) -> None:
            nonlocal dragged
            moving = event.type() == Type.MouseMove
            # A hand that trembles still clicks, however small the pane.
            dragged = dragged or (event.position() - start).manhattanLength() > 3
            if moving and not dragged:
                return
            made = sent("mouse_move" if moving else "mouse_release", event, first)
            if (
                moving
                and not (first.handled or made.handled)
                and self._viewer.scene.camera.mouse_pan
            ):
                pan(event)

        return follow
