"""Operates the real window with mouse and key events, for tests, benchmarks and screenshots."""

import time

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent, QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QCheckBox

from napari_perfrecon.gui.launch import open_workbench, take_window
from napari_perfrecon.gui.widgets import Section

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def spin(seconds=0.0):
    """Run the event loop. Unlike QTest.qWait, this lets other Python threads run."""
    end = time.perf_counter() + seconds
    while True:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        if time.perf_counter() >= end:
            return
        time.sleep(0.002)


def wait_until(condition, seconds=120):
    end = time.perf_counter() + seconds
    while not condition():
        assert time.perf_counter() < end, "timed out"
        spin(0.003)


class Driver:
    def __init__(self, viewer, size=(1366, 768), own=False):
        """With `own`, the window is laid out as `perfrecon` opens it."""
        self.viewer = viewer
        self.window = viewer.window._qt_window
        self.canvas = viewer.window._qt_viewer.canvas
        self.bench = open_workbench(viewer)
        self.panels_item = take_window(self.bench) if own else None
        self.window.setGeometry(0, 0, *size)
        self.window.show()
        spin(0.05)

    @property
    def study(self):
        return self.bench.session.study

    @property
    def status(self):
        return self.bench.step.status.text()

    def settle(self):
        """Wait until no job runs and no edit is pending."""
        spin(0.06)
        while self.bench.deferred or not self.bench.session.jobs.idle:
            wait_until(lambda: self.bench.session.jobs.idle)
            spin(0.03)
        spin(0.02)

    def click(self, widget, settle=True):
        assert widget.isVisible() and widget.isEnabled(), "a user could not click this"
        left_end = QPoint(8, widget.height() // 2)
        QTest.mouseClick(widget, LEFT, pos=left_end if isinstance(widget, QCheckBox) else QPoint())
        if settle:
            self.settle()

    def go(self, title, settle=True):
        bar = self.bench.tabs.tabBar()
        index = [step.title for step in self.bench.steps].index(title)
        QTest.mouseClick(bar, LEFT, pos=bar.tabRect(index).center())
        if settle:
            self.settle()
        return self.bench.step

    def unfold(self, title):
        """Open a collapsed section of the shown step."""
        sections = self.bench.step.findChildren(Section)
        self.click(next(one.toggleButton() for one in sections if one.text().startswith(title)))

    def type(self, field, text, settle=True):
        assert field.isVisible() and field.isEnabled(), "a user could not type here"
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)
        QTest.keyClick(field, Qt.Key.Key_Return)
        if settle:
            self.settle()

    def choose(self, box, value, settle=True):
        assert box.isVisible() and box.findData(value) >= 0, "a user could not choose this"
        box.setCurrentIndex(box.findData(value))
        if settle:
            self.settle()

    def pixel(self, voxel, pane=0):
        """Where a (z, y, x) voxel is on the canvas, or in a pane. Moves to its slice."""
        self.bench.session.go_to(z=voxel[0])
        orientation = self.bench.session.orientation
        marker = np.zeros(self.study.tissue.shape, dtype=bool)
        marker[tuple(voxel)] = True
        world = np.argwhere(orientation.to_display(marker))[0][1:] * orientation.scale[1:]
        if (panes := self.bench.panes).isVisible():
            shown = panes.panes()[voxel[0] if panes.is_mosaic else pane]
            return panes.point_in(shown, (0, *world)).toPoint()
        camera, native = self.viewer.scene.camera, self.canvas.native
        y, x = (world - camera.center[-2:]) * camera.zoom
        return QPoint(round(x + native.width() / 2), round(y + native.height() / 2))

    def mouse(self, widget, kind, point, button=NONE, buttons=NONE):
        where = QPointF(point), QPointF(widget.mapToGlobal(point))
        event = QMouseEvent(kind, *where, button, buttons, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(widget, event)
        spin(0.02)

    def hover(self, voxel, pane=0):
        self.mouse(self.surface, QEvent.Type.MouseMove, self.pixel(voxel, pane))

    @property
    def surface(self):
        """What the pointer is over: the panes, or napari's canvas."""
        covered = not self.bench.closed and self.bench.panes.isVisible()
        return self.bench.panes if covered else self.canvas.native

    def wheel(self, notches, modifier=Qt.KeyboardModifier.NoModifier, point=None):
        point = QPointF(point or self.surface.rect().center())
        turn, phase = QPoint(0, round(120 * notches)), Qt.ScrollPhase.NoScrollPhase
        event = QWheelEvent(point, point, QPoint(), turn, NONE, modifier, phase, False)
        QApplication.sendEvent(self.surface, event)

    def key(self, key):
        QTest.keyClick(self.surface, key)
        spin(0.02)

    def drag_on(self, widget, points, button=LEFT):
        self.mouse(widget, QEvent.Type.MouseMove, points[0])
        self.mouse(widget, QEvent.Type.MouseButtonPress, points[0], button, button)
        for point in points[1:]:
            self.mouse(widget, QEvent.Type.MouseMove, point, NONE, button)
        self.mouse(widget, QEvent.Type.MouseButtonRelease, points[-1], button, NONE)

    def drag(self, *voxels, settle=True):
        """Press on the first voxel, move over the others, and release. One voxel is a click."""
        self.drag_on(self.surface, [self.pixel(voxel) for voxel in voxels])
        if settle:
            self.settle()

    def screenshot(self, path):
        spin(0.2)
        self.window.grab().save(str(path))
