"""What a pane is painted from: coloured slices, outlines, text and a colour bar."""

from functools import cache

import numpy as np
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QLineF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter

from ...perfusion.quantities import QUANTITIES
from ...wording import readable
from .marks import edges
from .tiles import colour_map

Align = Qt.AlignmentFlag
_LEVELS = 255


@cache
def _colour_table(colours: str) -> list[int]:
    """Index 0 is transparent, and the others run through the colour map."""
    found = ensure_colormap(colour_map(colours)).map((np.arange(_LEVELS) + 0.5) / _LEVELS)
    return [0, *(QColor.fromRgbF(*map(float, one[:3])).rgba() for one in found)]


def coloured(plane: np.ndarray, limits: tuple[float, float], colours: str) -> QImage:
    """A (row, column) array as an image that is transparent where it is NaN."""
    low, high = limits
    level = np.clip((plane - low) * (_LEVELS / (high - low)) + 1, 1, _LEVELS)
    indices = np.fmax(level, 0).astype(np.uint8).tobytes()
    rows, columns = plane.shape
    image = QImage(indices, columns, rows, columns, QImage.Format.Format_Indexed8)
    image.setColorTable(_colour_table(colours))
    return image.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)


def outline(mask: np.ndarray) -> list[QLineF]:
    """The edges of a (row, column) mask, in voxels from the corner of the image."""
    return [QLineF(*ends) for ends in (edges(mask)[..., ::-1] + 0.5).reshape(-1, 4).tolist()]


def write(
    painter: QPainter, box: QRectF, align: Qt.AlignmentFlag, text: str, colour: str = "white"
) -> None:
    """Plain text with a shadow, which can be read on any image."""
    for shift, ink in ((1, "black"), (0, colour)):
        painter.setPen(QColor(ink))
        painter.drawText(box.translated(shift, shift), int(align), text)


def colour_bar(
    painter: QPainter, box: QRectF, name: str, limits: tuple[float, float], colours: str
) -> None:
    """The scale of a map with its unit, or its categories, in the lower right corner."""
    about, line = QUANTITIES[name], painter.fontMetrics().height()
    corner = Align.AlignRight | Align.AlignBottom
    for row, one in enumerate(about.categories[::-1]):
        write(painter, box.adjusted(0, 0, 0, -row * line), corner, one.name, one.colour)
    if about.categories:
        return
    write(painter, box, corner, about.unit)
    height = min(130.0, 0.3 * box.height())
    bar = QRectF(box.right() - 9, box.bottom() - 1.5 * line - height, 9, height)
    painter.drawImage(bar, coloured(np.linspace(1, 0, _LEVELS)[:, None], (0, 1), colours))
    for share in (0, 0.5, 1):
        place = QRectF(bar.left() - 84, bar.bottom() - share * height - line / 2, 80, line)
        write(painter, place, corner, readable(limits[0] + share * (limits[1] - limits[0])))
