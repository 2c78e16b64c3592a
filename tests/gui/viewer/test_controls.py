from pathlib import Path

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt

from napari_perfrecon.gui.viewer.help_page import ACTIONS
from tests.driver import spin, wait_until

SHIFT, CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier
RIGHT = Qt.MouseButton.RightButton


def test_wheel_drag_and_keys(opened):
    session, camera = opened.bench.session, opened.viewer.scene.camera
    opened.click(opened.go("Maps").main)
    opened.choose(opened.bench.maps.shown, "mtt")
    for layout in "12":
        opened.key(layout)
        opened.key("r")
        session.go_to(frame=5, z=0)
        fitted = camera.zoom
        for _ in range(2):
            opened.wheel(0.5)
        opened.wheel(-2, SHIFT)
        assert (session.frame, session.z, camera.zoom) == (3, 1, pytest.approx(fitted))
        point = opened.pixel((1, 8, 9), 1)
        opened.wheel(2, CONTROL, point)
        assert camera.zoom > 1.2 * fitted and session.z == 1
        assert (opened.pixel((1, 8, 9), 1) - point).manhattanLength() <= 2
        opened.drag_on(opened.surface, [point, point + QPoint(250, 0)], RIGHT)
        assert opened.bench.layers.get("map").contrast_limits == [0, 24]
        opened.key("r")
        assert opened.bench.layers.get("map").contrast_limits == [0, 12]
        assert camera.zoom == pytest.approx(fitted)

    opened.go("Load")
    low, high = opened.bench.layers.grey_window()
    opened.drag_on(opened.surface, [QPoint(50, 50), QPoint(50, 175)], RIGHT)
    assert opened.bench.layers.grey_window() == pytest.approx((high / 2, 1.5 * high)) and low == 0
    opened.key("p")
    wait_until(lambda: session.frame > 5, 20)
    opened.key("p")
    assert not opened.bench.controls.player.isActive()
    opened.key("h")
    assert opened.bench.help_page.isVisible()


def test_somebody_elses_napari_keeps_its_panels_mouse_and_keys(opened):
    viewer = opened.viewer

    def wheel_zooms():
        before, point = viewer.scene.camera.zoom, viewer.dims.point
        opened.wheel(1)
        spin(0.1)
        return viewer.scene.camera.zoom > 1.01 * before and viewer.dims.point == point

    pressed = []
    viewer.bind_key("r", lambda _: pressed.append("r"))
    assert viewer.window._qt_viewer.dockLayerList.isVisible() and not wheel_zooms()
    theirs = viewer.add_image(np.zeros((2, 8, 8)), **opened.bench.session.orientation.geometry(3))
    spin(0.1)
    opened.key("r")
    assert wheel_zooms() and pressed == ["r"]
    viewer.layers.remove(theirs)
    opened.click(opened.go("Maps").main)
    opened.key("2")
    opened.key("r")
    assert opened.bench.panes.isVisible() and pressed == ["r"]

    viewer.window.remove_dock_widget(opened.bench)
    spin(0.1)
    opened.key("r")
    assert wheel_zooms() and pressed == ["r", "r"]


@pytest.mark.parametrize("window", [{"own": True}], indirect=True)
def test_the_image_has_half_of_a_small_window(opened):
    opened.click(opened.go("Maps").main)
    for step in opened.bench.steps:
        opened.go(step.title)
        canvas = opened.canvas.native
        assert (opened.window.width(), opened.window.height()) == (1366, 768)
        assert canvas.width() * canvas.height() >= 1366 * 768 / 2, step.title
    panels = opened.viewer.window._qt_viewer.dockLayerList
    assert not panels.isVisible()
    opened.go("Maps")
    opened.key("2")
    before = opened.bench.panes.panes()[0].image.height()
    opened.window.resize(1920, 1080)
    spin(0.3)
    assert opened.bench.panes.panes()[0].image.height() > 1.3 * before
    opened.panels_item.trigger()
    assert panels.isVisible()


def test_the_manual_lists_the_same_mouse_and_keys():
    manual = (Path(__file__).parents[3] / "docs/window.md").read_text("utf-8")
    assert "".join(f"| {action} | {effect} |\n" for action, effect in ACTIONS) in manual
