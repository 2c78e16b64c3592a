"""The layouts, judged by the pixels on the screen."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from qtpy.QtCore import QEvent, QPoint
from scipy.ndimage import zoom

from napari_perfrecon.gui.viewer.smoothing import smoothed
from napari_perfrecon.study.storage.archive import open_study, save_study
from tests.driver import LEFT, spin, wait_until

VOXEL, HOLE = (1, 14, 12), (1, 14, 16)


@pytest.fixture
def mapped(opened):
    """Flat maps, with one other value and one hole, shown without the image shining through."""
    opened.click(opened.go("Maps").main)
    maps = opened.study.maps
    values = {name: np.ones_like(one) for name, one in maps.values.items()}
    for one in values.values():
        one[VOXEL], one[HOLE] = 4, np.nan
    opened.bench.session.update(maps=replace(maps, values=values))
    opened.bench.session.show(opacity=1, panes=("rcbv", "mtt", "cbv"))
    return opened


def colour(window, voxel, pane=0, towards=None, share=0.0):
    point = window.pixel(voxel, pane)
    if towards:
        point += (window.pixel(towards, pane) - point) * share
    spin(0.05)
    return np.array(window.surface.grab().toImage().pixelColor(point).getRgbF()[:3])


def assert_shows(found, share, colours="viridis"):
    np.testing.assert_allclose(found, colormaps[colours](share)[:3], atol=0.03)


def test_each_layout_draws_the_voxel_in_the_colour_of_its_fixed_window(mapped):
    look = mapped.bench.maps.look
    mapped.unfold("Opacity")
    mapped.click(look.smooth)
    assert_shows(colour(mapped, VOXEL), 4 / 5)
    mapped.click(look.layouts["panes"])
    for pane, top in ((1, 5), (2, 12), (3, 8)):
        assert_shows(colour(mapped, VOXEL, pane), 4 / top)
    assert np.ptp(colour(mapped, VOXEL, 0)) == 0
    mapped.choose(look.maps[2], "rcbv")
    assert [one.view.map_name for one in mapped.bench.panes.panes()] == ["", "cbv", "mtt", "rcbv"]
    mapped.choose(look.colours, "turbo")
    mapped.click(look.layouts["slices"])
    assert len(mapped.bench.panes.panes()) == len(mapped.study.tissue)
    assert_shows(colour(mapped, VOXEL), 4 / 8, "turbo")
    assert_shows(colour(mapped, (0, *VOXEL[1:])), 1 / 8, "turbo")


@pytest.mark.parametrize(("key", "pane"), [("1", 0), ("2", 1)])
def test_smoothing_threshold_and_overlay(mapped, key, pane):
    mapped.key(key)
    beside = (1, 14, 15)
    assert_shows(colour(mapped, beside, pane, HOLE, 0.3), 1 / 5)
    assert np.ptp(colour(mapped, HOLE, pane, beside, 0.3)) == 0
    between = colour(mapped, VOXEL, pane, (1, 14, 13), 0.4)
    nearest = np.abs(colormaps["viridis"](np.arange(256))[:, :3] - between).sum(axis=1).argmin()
    assert 5 * nearest / 255 == pytest.approx(2.8, abs=0.4)

    maps = mapped.study.maps
    mapped.bench.maps.look.threshold.setValue(16)
    assert mapped.study.display.thresholds == {"rcbv": 2}
    assert np.ptp(colour(mapped, beside, pane)) == 0
    assert_shows(colour(mapped, VOXEL, pane), 4 / 5)
    mapped.key("o")
    assert np.ptp(colour(mapped, VOXEL, pane)) == 0
    assert mapped.study.maps is maps and not mapped.study.maps_outdated_by()


def test_the_cursor_reads_every_map_and_tools_reach_the_panes(mapped, tmp_path):
    mapped.key("2")
    plot, step = mapped.bench.plots.plot, mapped.bench.maps
    mapped.hover(VOXEL, pane=3)
    assert plot.readout.values["MTT"] == "4 s"
    assert len(plot.readout.values) == len(mapped.study.maps.values)
    wait_until(lambda: f"Voxel {VOXEL}" in plot.titles[0].text(), 20)
    mapped.wheel(-1)
    assert plot.readout.values["MTT"] == "1 s"
    mapped.drag_on(mapped.surface, [mapped.pixel(HOLE, 2)])
    assert step.inspected == HOLE

    save_study(mapped.study, tmp_path / "s.perfrecon")
    assert open_study(tmp_path / "s.perfrecon").display == mapped.study.display

    mapped.click(step.mask_tools["erase"])
    assert not mapped.bench.panes.isVisible()
    mapped.click(step.look.layouts["panes"])
    point = mapped.pixel(VOXEL, 2) + QPoint(1, 1)
    mapped.mouse(mapped.surface, QEvent.Type.MouseButtonDblClick, point, LEFT, LEFT)
    assert not mapped.bench.panes.isVisible() and step.shown.currentData() == "mtt"


def test_a_circle_is_dragged_in_one_pane_and_outlined_in_all(mapped):
    mapped.key("2")
    centre, panes = mapped.viewer.scene.camera.center, mapped.bench.panes
    before = panes.grab().toImage()
    mapped.click(mapped.bench.maps.rois.tools["circle"])
    mapped.drag_on(mapped.surface, [mapped.pixel(voxel, 3) for voxel in (VOXEL, HOLE)])
    mapped.settle()
    assert tuple(np.argwhere(mapped.study.rois.mask(1)).mean(axis=0)) == HOLE
    assert panes.isVisible() and mapped.viewer.scene.camera.center == centre
    assert "ROI 1" in mapped.bench.plots.plot.titles[0].text()
    for pane in panes.panes():
        frame = pane.frame.toRect()
        assert panes.grab().toImage().copy(frame) != before.copy(frame)


def test_smoothing_is_bilinear():
    plane = np.random.default_rng(0).random((5, 7))
    expected = zoom(plane, 3, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(smoothed(plane, 3), expected, atol=1e-6)
