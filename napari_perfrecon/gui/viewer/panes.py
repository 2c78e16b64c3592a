"""Four linked panes, or all slices of one map, painted over napari's canvas.

napari's grid gives each layer one tile, so anatomy, map and ROIs in four panes would take twelve
layers. This widget only shows what the study, the layers and napari's camera hold.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from qtpy.QtCore import QLineF, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPixmap
from qtpy.QtWidgets import QWidget

from ...perfusion.quantities import QUANTITIES
from ...report.charts import MASK_COLOURS, roi_colour
from ...wording import NO_VALUE, readable
from ..session import Session
from .layers import Layers, View
from .painting import Align, colour_bar, coloured, outline, write
from .smoothing import smoothed
from .tiles import colours_of

#: Pixels beside the slices of a mosaic, for the colour bar, and above them, for the name.
_BAR, _HEAD = 56, 22
_SIDE_COLOUR, _CURSOR_COLOUR = "#e08a00", "#ffffff"


@dataclass(frozen=True)
class Pane:
    """Where one slice of a view is drawn: in `frame`, with the whole image filling `image`."""

    view: View
    z: int
    frame: QRectF
    image: QRectF


class Panes(QWidget):
    """While it is shown, the canvas under it is not drawn."""

    def __init__(self, session: Session, layers: Layers) -> None:
        self._canvas = session.viewer.window._qt_viewer.canvas.native
        super().__init__(self._canvas.parentWidget())
        self._session, self._layers, self._viewer = session, layers, session.viewer
        self._view = View()
        self._picture: QPixmap | None = None
        #: The position in the viewer that the pointer is at.
        self._cursor: tuple[float, ...] | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocusProxy(self._canvas)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.setStyleSheet("font-size: 9pt;")
        self.hide()

    @property
    def is_mosaic(self) -> bool:
        return not self._view.panes

    def show_view(self, view: View) -> None:
        """Cover the canvas if the view has a layout, unless the user needs napari's own."""
        dims, active = self._viewer.dims, self._viewer.layers.selection.active
        usual = tuple(dims.displayed) == (dims.ndim - 2, dims.ndim - 1)
        drawing = active is not None and active.mode != "pan_zoom"
        wanted = view.layout != "one" and usual and not drawing and self._layers.in_front
        self._view = view
        if wanted == self.isHidden():
            self._canvas.setUpdatesEnabled(not wanted)
            self.setVisible(wanted)
            self.raise_()
        self.redraw()

    def redraw(self) -> None:
        self._picture = None
        if not self.isHidden():
            self.setGeometry(self._canvas.geometry())
            self.update()

    def point_to(self, position: tuple[float, ...] | None) -> None:
        """Move the linked cursor."""
        self._cursor = position
        self.update()

    def panes(self) -> list[Pane]:
        """All share napari's camera: what fits its canvas fits each of them."""
        orientation, camera = self._session.orientation, self._viewer.scene.camera
        voxel = np.array(orientation.scale[:0:-1])
        size, room = voxel * orientation.shape[:0:-1], np.array([self.width(), self.height()])
        zoom, corner = camera.zoom / min(room / size), np.zeros(2)
        if self.is_mosaic:
            shown = [(self._view, z) for z in range(orientation.shape[0])]
            room, corner = room - (_BAR, _HEAD), np.array([0, _HEAD])
        else:
            shown = [(view, self._session.z) for view in self._view.panes]
        cells = [room / (n, ceil(len(shown) / n)) for n in range(1, len(shown) + 1)]
        across = 1 + int(np.argmax([min(cell / size) for cell in cells]))
        cell = cells[across - 1]
        zoom *= min(cell / size)
        start = cell / 2 - (np.array(camera.center[:-3:-1]) + voxel / 2) * zoom
        found = []
        for index, (view, z) in enumerate(shown):
            place = corner + cell * divmod(index, across)[::-1]
            frame, image = QRectF(*place, *cell), QRectF(*(place + start), *(size * zoom))
            found.append(Pane(view, z, frame, image))
        return found

    def pane_at(self, point: QPointF) -> Pane | None:
        return next((one for one in self.panes() if one.frame.contains(point)), None)

    def position_in(self, pane: Pane, point: QPointF) -> tuple[float, ...]:
        """The (slice, row, column) position in the viewer, in mm, of a point of this widget."""
        orientation, image = self._session.orientation, pane.image
        row = (point.y() - image.top()) / image.height() * orientation.shape[1] - 0.5
        column = (point.x() - image.left()) / image.width() * orientation.shape[2] - 0.5
        return tuple(np.multiply((pane.z, row, column), orientation.scale).tolist())

    def point_in(self, pane: Pane, position: tuple[float, ...]) -> QPointF:
        """The inverse of `position_in`."""
        orientation, image = self._session.orientation, pane.image
        _, y, x = (np.divide(position, orientation.scale) + 0.5) / orientation.shape
        return QPointF(image.left() + x * image.width(), image.top() + y * image.height())

    def paintEvent(self, _: object) -> None:
        if self._picture is None:
            self._picture = self._painted()
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._picture)
            if self._cursor is not None and self._session.current.maps is not None:
                self._paint_cursor(painter, self._cursor)

    def _painted(self) -> QPixmap:
        picture = QPixmap(self.size() * self.devicePixelRatioF())
        picture.setDevicePixelRatio(self.devicePixelRatioF())
        picture.fill(QColor("black"))
        # The study may be ahead of the view for a moment.
        maps = self._session.current.maps
        names = {one.map_name for one in (self._view, *self._view.panes)} - {""}
        if maps is None or not names <= set(maps.values):
            return picture
        outlines: dict[tuple[int, str], list[tuple[str, list[QLineF]]]] = {}
        with QPainter(picture) as painter:
            painter.setFont(self.font())
            for pane in self.panes():
                painter.setClipRect(pane.frame.adjusted(1, 1, -1, -1))
                self._paint_images(painter, pane)
                for role in pane.view.roles:
                    if (pane.z, role) not in outlines:
                        outlines[pane.z, role] = self._outlines(role, pane.z)
                    self._paint_outlines(painter, pane, outlines[pane.z, role])
                painter.setClipping(False)
                self._paint_labels(painter, pane)
            if self.is_mosaic:
                self._paint_name(painter, self._view, QRectF(self.rect()).adjusted(6, 3, -6, -4))
        return picture

    def _paint_images(self, painter: QPainter, pane: Pane) -> None:
        study, name = self._session.current, pane.view.map_name
        overlaid = bool(name) and self._layers.overlay_is_on
        smooth = QPainter.RenderHint.SmoothPixmapTransform
        if (layer := self._layers.get(pane.view.roles[0])) is not None:
            plane = layer.data[(self._session.frame, pane.z)[4 - layer.ndim :]]
            painter.setRenderHint(smooth, study.display.smooth)
            painter.setOpacity(self._layers.brightness(pane.view.roles[0], name))
            painter.drawImage(
                pane.image, coloured(np.asarray(plane), layer.contrast_limits, "gray")
            )
        if overlaid:
            painter.setRenderHint(smooth, False)
            painter.setOpacity(study.display.opacity)
            painter.drawImage(pane.image, self._map_image(pane))
        painter.setOpacity(1)

    def _map_image(self, pane: Pane) -> QImage:
        study, name = self._session.current, pane.view.map_name
        assert study.maps is not None
        plane = self._session.orientation.to_display(study.maps.values[name][pane.z])
        plane = study.display.drawn(name, plane)
        factor = min(round(pane.image.width() / plane.shape[1]), 768 // max(plane.shape))
        if study.display.smooth and factor > 1 and not QUANTITIES[name].categories:
            plane = smoothed(plane, factor)
        return coloured(plane, self._layers.map_limits(name), colours_of(name, study.display))

    def _outlines(self, role: str, z: int) -> list[tuple[str, list[QLineF]]]:
        study, planes = self._session.current, []
        if role == "rois" and study.rois.labels[z].any():
            planes = [(roi_colour(one), study.rois.mask(one)[z]) for one in study.rois.names]
        elif study.maps and role in study.maps.masks and self._layers.overlay_is_on:
            planes = [(MASK_COLOURS[role], study.maps.masks[role][z])]
        turned = self._session.orientation.to_display
        return [(colour, outline(turned(plane))) for colour, plane in planes if plane.any()]

    def _paint_outlines(self, painter: QPainter, pane: Pane, outlines: list[Any]) -> None:
        _, rows, columns = self._session.orientation.shape
        painter.save()
        painter.translate(pane.image.topLeft())
        painter.scale(pane.image.width() / columns, pane.image.height() / rows)
        for colour, lines in outlines:
            pen = QPen(QColor(colour), 1 if self.is_mosaic else 2)
            pen.setCosmetic(True)
            painter.setPen(pen)
            painter.drawLines(lines)
        painter.restore()

    def _paint_labels(self, painter: QPainter, pane: Pane) -> None:
        box, current = pane.frame.adjusted(5, 3, -5, -4), pane.z == self._session.z
        painter.setPen(QColor("#909090" if self.is_mosaic and current else "#282828"))
        painter.drawRect(pane.frame.adjusted(0, 0, -1, -1))
        if self.is_mosaic:
            write(painter, box, Align.AlignLeft | Align.AlignTop, str(pane.z), "#b0b0b0")
        else:
            self._paint_name(painter, pane.view, box)
        if current:
            ends = self._session.orientation.ends[2]
            for side, letter in zip((Align.AlignLeft, Align.AlignRight), ends, strict=False):
                write(painter, box, side | Align.AlignVCenter, letter, _SIDE_COLOUR)

    def _paint_name(self, painter: QPainter, view: View, box: QRectF) -> None:
        study, caption = self._session.current, view.caption
        if self.is_mosaic:
            caption = ", ".join(caption.split("\n"))
        elif not view.map_name:
            if last := len(study.tissue) - 1:
                caption += f"\nSlice {self._session.z} (0–{last})"
            caption += "" if view.roles[0] == "anatomy" else f"\nFrame {self._session.frame}"
        write(painter, box, Align.AlignLeft | Align.AlignTop, caption)
        if (name := view.map_name) and self._layers.overlay_is_on:
            limits, colours = self._layers.map_limits(name), colours_of(name, study.display)
            colour_bar(painter, box, name, limits, colours)

    def _paint_cursor(self, painter: QPainter, position: tuple[float, ...]) -> None:
        """A cross with a gap in each pane of the slice, and the value of the pane's map."""
        maps, voxel = self._session.current.maps, self._session.orientation.voxel_at(position)
        if maps is None or voxel is None:
            return
        for pane in (one for one in self.panes() if one.z == voxel[0]):
            painter.setClipRect(pane.frame)
            painter.setPen(QColor(_CURSOR_COLOUR))
            point = self.point_in(pane, position)
            for way in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
                painter.drawLine(point + way * 4, point + way * 11)
            if (name := pane.view.map_name) in maps.values:
                box = pane.frame.adjusted(5, 3, -5, -4)
                text = value_text(name, maps.values[name][voxel])
                write(painter, box, Align.AlignLeft | Align.AlignBottom, text)


def value_text(name: str, value: float) -> str:
    """A map's value with its unit, or the name of its category."""
    about = QUANTITIES[name]
    if not np.isfinite(value):
        return NO_VALUE
    if about.categories:
        return next(one.name for one in about.categories if one.code == value)
    unit = {"fraction": "", "ratio": "", "R²": "", "1/min": "/min", "1/s": "/s"}
    return f"{readable(value)} {unit.get(about.unit, about.unit)}".strip()
