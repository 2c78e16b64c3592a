import numpy as np
import pytest
from qtpy.QtCore import QEvent, QPointF
from qtpy.QtWidgets import QApplication

from napari_perfrecon.gui.steps.curves.aif_import import AifImport
from tests.data import ARTERY, gamma_bolus


def plot_point(plot, x):
    box = plot.axes[0].getViewBox()
    return plot.views[0].mapFromScene(box.mapViewToScene(QPointF(x, np.mean(box.viewRange()[1]))))


def test_hovering_shows_the_voxel_as_signal_or_concentration(opened):
    step, signal = opened.go("Curves"), opened.study.series.data[:, 1, 12, 9]
    opened.hover((1, 12, 9))
    lines = opened.bench.plots.plot.lines
    np.testing.assert_allclose(lines["voxel", "acquired"].getData()[1], signal)
    opened.choose(step.quantity, "concentration")
    assert lines["voxel", "acquired"].getData()[1].max() == pytest.approx(48, rel=0.03)
    QApplication.sendEvent(opened.canvas.native, QEvent(QEvent.Type.Leave))
    assert ("voxel", "acquired") not in lines


def test_images_stand_on_black_in_the_light_theme_until_the_dock_closes(opened):
    opened.viewer.theme = "light"
    opened.settle()
    assert not opened.canvas.screenshot().pixelColor(2, 200).lightness()
    opened.viewer.window.remove_dock_widget(opened.bench)
    assert opened.canvas.screenshot().pixelColor(2, 200).lightness() > 200


def test_the_baseline_and_the_time_cursor_can_be_dragged(opened):
    opened.go("Curves")
    plot = opened.bench.plots.plot
    assert opened.study.baseline() == (0, 9)
    edge = plot.baseline.getRegion()[1]
    opened.drag_on(plot.views[0].viewport(), [plot_point(plot, x) for x in (edge, 9, 7, 6.8)])
    assert opened.study.baseline() == (0, 5)
    opened.bench.session.go_to(frame=20)
    assert plot.cursor.value() == 30
    opened.drag_on(plot.views[0].viewport(), [plot_point(plot, x) for x in (30, 36, 45)])
    assert opened.viewer.dims.current_step[0] == 30


def test_rois_are_named_painted_undone_and_deleted(opened):
    step = opened.go("Curves")
    opened.click(step.rois.new)
    step.rois.list.item(0).setText("<b>=rim</b>")
    opened.click(step.from_roi)
    assert "The ROI '<b>=rim</b>' is empty. Paint" in opened.status
    opened.drag((0, 12, 8))
    opened.click(step.from_roi)
    assert np.array_equal(opened.study.aif.mask, opened.study.rois.labels == 1)
    assert opened.bench.plots.plot.lines[1, "acquired"].opts["pen"].color().name() == "#c653ff"
    opened.click(step.rois.undo)
    assert opened.study.aif is None and opened.study.rois.labels.any()
    opened.click(step.rois.undo)
    assert not opened.study.rois.labels.any() and not opened.bench.layers.get("rois").data.any()
    opened.click(step.rois.delete)
    assert not opened.study.rois.names and opened.bench.layers.get("rois") is None


def test_clicks_add_and_remove_aif_voxels_and_the_maps_follow(opened):
    opened.click(opened.go("Maps").main)
    arteries = np.zeros_like(opened.study.tissue)
    arteries[ARTERY] = True
    chosen, before = opened.study.aif.mask, np.nanmedian(opened.study.maps.values["cbv"])
    assert not (chosen & ~arteries).any()
    step = opened.go("Curves")
    opened.unfold("Single AIF voxels")
    opened.click(step.pick)
    opened.drag((0, 18, 15))
    assert opened.study.aif.mask.sum() == chosen.sum() + 1
    assert np.nanmedian(opened.study.maps.values["cbv"]) > 1.05 * before
    opened.drag((0, 18, 15))
    assert np.array_equal(opened.study.aif.mask, chosen)


def test_an_exported_aif_gives_the_same_maps_when_imported(opened, answer, tmp_path, monkeypatch):
    monkeypatch.setattr(AifImport, "exec", lambda dialog: dialog.ok.isEnabled())
    opened.click(opened.go("Maps").main)
    before = opened.study.maps.values["cbf"]
    step = opened.go("Curves")
    answer("ask_target", tmp_path / "aif.csv")
    opened.click(step.export)
    answer("ask_file", tmp_path / "aif.csv")
    opened.click(step.load)
    assert opened.study.maps.aif.origin == "imported table"
    np.testing.assert_allclose(opened.study.maps.values["cbf"], before, rtol=1e-5)


def test_erasing_from_the_tissue_mask_takes_voxels_out_of_the_maps(opened):
    step = opened.go("Maps")
    opened.click(step.main)
    opened.click(step.mask_tools["erase"])
    opened.drag((0, 19, 15))
    assert np.isnan(opened.study.maps.values["cbv"][:, 19, 15]).tolist() == [True, False]
    opened.click(step.reset_mask)
    assert np.isfinite(opened.study.maps.values["cbv"][0, 19, 15])


def test_an_unclear_table_is_asked_about(opened, answer, tmp_path, monkeypatch):
    times = np.arange(40) * 1.5
    rows = [f"{t},{c / 2:.4f},{c:.4f}" for t, c in zip(times, 48 * gamma_bolus(times), strict=True)]
    (tmp_path / "aif.csv").write_text("\n".join(["Time (s),Left,Right", *rows]))

    def user(dialog):
        dialog.show()
        assert not dialog.ok.isEnabled() and "'AIF column'" in dialog.outcome.text()
        opened.choose(dialog.choices["column"], 3)
        assert "column 3 is the curve" in dialog.outcome.text()
        opened.click(dialog.ok)
        return dialog.result()

    monkeypatch.setattr(AifImport, "exec", user)
    answer("ask_file", tmp_path / "aif.csv")
    opened.click(opened.go("Curves").load)
    assert opened.study.aif.values.max() == pytest.approx(48)
