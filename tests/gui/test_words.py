"""Every step, with every section open, is written for radiologists and explains its controls."""

import pyqtgraph as pg
import pytest
from qtpy import QtWidgets as qt
from qtpy.QtGui import QPainter

from napari_perfrecon.gui.widgets import Message, Section
from tests.data import save, small_breast, small_dsc
from tests.words import jargon

CONTROLS = qt.QAbstractButton, qt.QComboBox, qt.QLineEdit, qt.QAbstractSpinBox, qt.QSlider
CONTROLS += (qt.QTableWidget, qt.QListWidget)
INTERVAL = 4.976562


def our_widgets(window):
    """All that we put into the window, wherever it is docked."""
    found = set()
    for one in window.window.findChildren(qt.QWidget):
        if one not in found and type(one).__module__.startswith("napari_perfrecon"):
            found |= {one, *one.findChildren(qt.QWidget)}
    return found


def texts_of(widget):
    yield widget.toolTip()
    if isinstance(widget, qt.QLabel | qt.QAbstractButton | qt.QLineEdit):
        yield widget.text()
    elif isinstance(widget, qt.QComboBox):
        yield from map(widget.itemText, range(widget.count()))
    elif isinstance(widget, qt.QAbstractItemView):
        model = widget.model()
        columns = widget.columnCount() if isinstance(widget, qt.QTableWidget) else 1
        for row in range(model.rowCount()):
            yield from (str(model.index(row, column).data()) for column in range(columns))
    elif isinstance(widget, pg.PlotWidget):
        for axis in map(widget.getPlotItem().getAxis, ("left", "bottom")):
            for spacing, ticks in axis.tickValues(*axis.range, 150):
                yield from axis.tickStrings(ticks, 1, spacing)


def shown_texts(window):
    viewer = window.viewer
    overlays = [*viewer.canvas.overlays.values()]
    overlays += [one for layer in viewer.layers for one in layer._overlays.values()]
    yield from (one.text for one in overlays if one.visible and hasattr(one, "text"))
    yield from (layer.name for layer in viewer.layers)
    for label in window.window.statusBar().findChildren(qt.QLabel):
        yield label.text()
    for widget in our_widgets(window):
        if widget.isVisible():
            yield from texts_of(widget)


def lacks_tooltip(widget):
    """Qt shows the tooltip of the row around a control that has none."""
    if isinstance(widget.parentWidget(), qt.QTabBar):
        return False  # Qt's own scroll arrows
    while widget is not None and not widget.toolTip():
        widget = widget.parentWidget()
    return widget is None


def name_of(widget):
    around = widget.parentWidget().findChildren(qt.QLabel)
    return type(widget).__name__, *texts_of(widget), *(one.text() for one in around[:1])


def test_the_check_knows_jargon():
    bad = ["1.3e+02", "4.976562 s", "CBF nan", "are NaN", "inf dB", "0.0123456", "1e-05"]
    assert jargon(bad) == sorted(bad)
    assert not jargon(
        ["4.977 s", "0.000125", "1200", "0.2.0", "resonance", "info", "1.2.840.10008"]
    )


def test_a_warning_drops_asides_for_the_command_line(qtbot):
    message = Message()
    message.say("Check the dose (--dose). Enter it in the Maps step, or pass --r1.", "warning")
    assert message.text() == "Check the dose. Enter it in the Maps step."


@pytest.mark.parametrize("kind", ["dsc", "dce", "breast"])
def test_every_step(window, answer, tmp_path, monkeypatch, dce, kind):
    texts, path = set(shown_texts(window)), tmp_path / "a.nii"
    draw = QPainter.drawText
    # Drawing the canvas in software is slow, and its texts are read from the overlays.
    monkeypatch.setattr(window.canvas._scene_canvas, "_draw_scene", lambda *_, **__: None)

    def note_painted(painter, *arguments):
        texts.update(one for one in arguments if isinstance(one, str))
        return draw(painter, *arguments)

    monkeypatch.setattr(QPainter, "drawText", note_painted)
    if kind == "dsc":
        save(path, small_dsc().data * 1e4, step=INTERVAL, sidecar={"EchoTime": 0.0301234})
    elif kind == "dce":
        stated = {"RepetitionTimeExcitation": 0.00412345, "FlipAngle": 15}
        save(path, dce.series.data[:, 4:5, ::3, ::3], step=INTERVAL, sidecar=stated)
    else:
        save(path, small_breast().data, step=20 * INTERVAL)
    answer("ask_file", path)
    window.click(window.bench.load.main)
    stated = window.study.acquisition

    def read():
        for voxel in ((0, 0, 0), (0, 13, 9)):
            window.hover(voxel)
            texts.update(shown_texts(window))

    for title in [step.title for step in window.bench.steps]:
        step = window.go(title)
        for section in step.findChildren(Section):
            section.expand(animate=False)
        read()
        if title == "Reconstruct":
            window.choose(step.values.fields["method"], "view-sharing")
        if title == "Curves":
            for voxel in ((0, 8, 8), (0, 0, 0)):  # The second ROI lies in air.
                window.click(step.rois.new)
                window.drag(voxel)
        if title in ("Reconstruct", "Curves", "Maps"):
            window.click(step.main)
        read()
        for index in range(step.shown.count() if title == "Maps" else 0):
            window.choose(step.shown, step.shown.itemData(index))
            window.drag((0, 7, 7))
            window.click(step.key_images.keep, settle=False)
            texts.update(shown_texts(window))
        for layout in ("panes", "slices", "one") if title == "Maps" else ():
            window.click(step.look.layouts[layout])
            window.window.grab()
            texts.update(shown_texts(window))

    assert window.study.maps and window.study.reconstruction and len(texts) > 200
    assert not jargon(texts), "\n".join(jargon(texts))
    assert ("99.53" if kind == "breast" else "4.977") in texts
    assert window.study.acquisition == stated, "a value that is shown rounded stays exact"
    controls = [one for one in our_widgets(window) if isinstance(one, CONTROLS)]
    assert len(controls) > 80
    lacking = [str(name_of(one)) for one in controls if lacks_tooltip(one)]
    assert not lacking, "\n".join(lacking)
