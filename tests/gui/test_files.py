import json

import nibabel as nib
import numpy as np
import pytest
from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtWidgets import QApplication

from napari_perfrecon.gui import workbench
from napari_perfrecon.gui.launch import open_workbench
from napari_perfrecon.gui.recovery import recovery_folder
from tests.data import AFFINE, voxels
from tests.driver import spin, wait_until
from tests.io.make_dicom import DATA, classic, write


# PySide6 deprecates the only signature that PyQt6 has.
@pytest.mark.filterwarnings("ignore:.*QDragEnterEvent:DeprecationWarning")
def test_a_dropped_folder_with_two_series_brings_a_chooser(window, tmp_path, monkeypatch):
    write(tmp_path / "exam", classic() + classic(DATA // 2, series=2, SeriesDescription="late"))
    offered = []
    monkeypatch.setattr(
        "napari_perfrecon.gui.dialogs.ask_choice",
        lambda _, __, choices: offered.extend(choices) or 1,
    )
    mime = QMimeData()
    mime.setUrls([QUrl.fromLocalFile(str(tmp_path / "exam"))])
    state = (
        Qt.DropAction.CopyAction,
        mime,
        Qt.MouseButton.LeftButton,
        Qt.KeyboardModifier.NoModifier,
    )
    for event in (QDragEnterEvent(QPoint(50, 50), *state), QDropEvent(QPointF(50, 50), *state)):
        QApplication.sendEvent(window.viewer.window._qt_viewer, event)
    assert window.study is None and window.status.startswith("Opening"), (
        "it loads in the background"
    )
    wait_until(lambda: window.study is not None)
    assert offered[1][1] == "Series 2 late: 6 frames of 10×8×3"
    assert np.array_equal(window.study.series.data, DATA // 2)


def test_napari_saves_layers_on_the_input_grid(opened, tmp_path):
    opened.click(opened.go("Curves").rois.new)
    opened.drag((0, 19, 8))
    opened.click(opened.go("Maps").main)
    opened.choose(opened.bench.maps.shown, "mtt")
    study = opened.study
    for role, expected in (
        ("map", study.maps.values["mtt"]),
        ("rois", study.rois.labels),
        ("series", study.series.data),
    ):
        path = tmp_path / f"{role}.nii.gz"
        opened.bench.layers.get(role).save(str(path), plugin="napari-perfrecon")
        assert np.array_equal(voxels(path), expected, equal_nan=True)
        np.testing.assert_allclose(nib.load(path).affine, AFFINE)
    assert json.loads((tmp_path / "map.json").read_text())["Units"] == "s"
    assert json.loads((tmp_path / "rois.json").read_text())["Labels"] == {"1": "ROI 1"}


def test_unsaved_work_is_offered_back_and_a_moved_source_asked_for(opened, answer, tmp_path):
    opened.click(opened.go("Curves").rois.new)
    opened.drag((0, 19, 8))
    labels = opened.study.rois.labels
    wait_until(lambda: list(recovery_folder().glob("[!.]*.perfrecon")))
    assert not opened.bench.load.recovery.left_behind()

    # A new workbench that knows nothing of the old one, as after a crash.
    opened.viewer.window.remove_dock_widget(opened.bench)
    workbench._closed_studies.clear()
    spin(0.1)
    opened.bench = open_workbench(opened.viewer)
    opened.settle()
    files = opened.bench.load.files
    opened.click(files.restore)
    assert np.array_equal(opened.study.rois.labels, labels) and not files.isVisible()

    answer("ask_target", tmp_path / "kept.perfrecon")
    opened.click(files.save)
    assert not list(recovery_folder().glob("*.perfrecon"))
    (tmp_path / "away").mkdir()
    answer("ask_choice", "file")
    answer("ask_file", (tmp_path / "small.nii").rename(tmp_path / "away/small.nii"))
    opened.bench.load.open_path(tmp_path / "kept.perfrecon")
    wait_until(lambda: opened.bench.session.name == "kept.perfrecon")
    assert np.array_equal(opened.study.rois.labels, labels) and opened.study.acquisition.te == 0.03


def test_a_folder_holds_the_maps_and_the_report_of_one_run(opened, answer, tmp_path):
    step, out = opened.go("Maps"), tmp_path / "out"
    opened.click(step.main)
    answer("ask_folder", out)
    answer("ask_target", out / "report.html")
    for button in (step.save, step.report, step.save):
        opened.click(button)
    first = voxels(out / "cbv.nii.gz")
    opened.bench.session.update(dsc=opened.study.dsc.replace(density=1.2))
    opened.click(step.main)
    for agreed in (False, True):
        answer("confirm", agreed)
        opened.click(step.save)
        assert (out / "report.html").exists() != agreed
        assert np.array_equal(voxels(out / "cbv.nii.gz"), first, equal_nan=True) != agreed
