import numpy as np
import pytest
from qtpy.QtCore import QEvent, Qt
from qtpy.QtTest import QTest

from tests.data import ARTERY
from tests.driver import LEFT, NONE

CONTROL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


def test_a_circle_follows_the_drag_which_is_one_step_to_undo(opened):
    step, canvas = opened.go("Curves"), opened.canvas.native
    opened.click(step.rois.tools["circle"])
    step.rois.diameter.setValue(4)
    opened.drag((0, 8, 14))
    first, centre = opened.study.rois.mask(1), opened.viewer.scene.camera.center
    assert first.sum() == 5 and first[0, 7:10, 14].all()

    opened.mouse(canvas, QEvent.Type.MouseButtonPress, opened.pixel((0, 8, 14)), LEFT, LEFT)
    for voxel in ((0, 10, 12), (0, 12, 9)):
        opened.mouse(canvas, QEvent.Type.MouseMove, opened.pixel(voxel), NONE, LEFT)
        opened.settle()
        moved = np.roll(first, np.subtract(voxel, (0, 8, 14)), (0, 1, 2))
        curve = opened.bench.plots.plot.lines[1, "acquired"].getData()[1]
        np.testing.assert_allclose(curve, opened.study.series.data[:, moved].mean(1), rtol=1e-5)
    opened.mouse(canvas, QEvent.Type.MouseButtonRelease, opened.pixel(voxel), LEFT, NONE)
    assert opened.viewer.scene.camera.center == centre and list(opened.study.rois.names) == [1]

    for redo in ((Qt.Key.Key_Y, CONTROL), (Qt.Key.Key_Z, CONTROL | SHIFT)):
        QTest.keyClick(canvas, Qt.Key.Key_Z, CONTROL)
        assert np.array_equal(opened.study.rois.mask(1), first)
        QTest.keyClick(step.rois.list, *redo)
        assert np.array_equal(opened.study.rois.mask(1), moved)
    assert opened.viewer.dims.ndisplay == 2

    opened.click(step.rois.new)
    opened.drag((0, 12, 7), (0, 12, 11))
    rois = opened.study.rois
    assert np.array_equal(rois.mask(1), moved) and (rois.mask(2) & moved).any()
    opened.click(step.rois.undo)
    assert not opened.study.rois.mask(2).any()


def test_the_maps_step_grows_measures_and_undoes_masks(opened):
    step = opened.go("Maps")
    opened.click(step.main)
    opened.choose(step.shown, "cbv")
    opened.click(step.rois.tools["grow"])
    opened.drag((0, 12, 8))
    roi, cbv = opened.study.rois.mask(1), opened.study.maps.values["cbv"]
    assert roi[0][ARTERY[1:]].all() and roi[0].sum() == 4
    assert float(step.table.table.item(0, 1).text()) == pytest.approx(cbv[roi].mean(), rel=0.01)
    opened.unfold("Histogram")
    assert step.table.histogram.plot.listDataItems()[0].yData.sum() == roi.sum()
    opened.click(step.rois.mirror)
    assert "midline" in opened.status and len(opened.study.rois.names) == 1

    tissue = opened.study.tissue
    opened.click(step.mask_tools["erase"])
    opened.drag((0, 19, 15), (0, 17, 15), (0, 15, 15))
    opened.click(step.rois.undo)
    assert opened.study.tissue is tissue and np.isfinite(opened.study.maps.values["cbv"][0, 19, 15])


def test_a_click_near_an_artery_snaps_to_it_and_is_ringed(opened):
    step, marks = opened.go("Curves"), opened.bench.layers.marks
    opened.click(step.snap)
    opened.drag((1, 19, 15))
    assert opened.study.aif is None and "No usable artery" in opened.status
    opened.drag((1, 14, 10))
    mask = opened.study.aif.mask
    assert mask.sum() == mask[1][ARTERY[1:]].sum() > 0 and step.slices.text().endswith("slice 1")
    opened.bench.session.go_to(z=0)
    assert not marks.shown
    opened.unfold("Single AIF voxels")
    table = step.voxels.table
    QTest.mouseClick(table.viewport(), LEFT, pos=table.visualItemRect(table.item(1, 0)).center())
    orientation, (_, picked) = opened.bench.session.orientation, marks.shown
    voxel = orientation.voxel_at((orientation.scale[0], *picked[1].mean(axis=(0, 1))))
    assert opened.bench.session.z == 1 and ", ".join(map(str, voxel)) == table.item(1, 0).text()
