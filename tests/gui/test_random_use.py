"""Hundreds of seeded, random actions, with no pause for the last one to finish."""

import gc
import os

import numpy as np
from qtpy.QtCore import QEvent, QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QCheckBox, QComboBox, QPushButton, QSlider

from napari_perfrecon.gui import dialogs
from napari_perfrecon.gui.jobs import MAPS_JOB
from napari_perfrecon.gui.launch import open_workbench
from napari_perfrecon.gui.steps.curves.aif_import import AifImport
from napari_perfrecon.gui.widgets import Section
from napari_perfrecon.series import OfferedScan, Volume
from napari_perfrecon.study.steps.mapping import compute_maps
from tests.data import save, save_small_dsc, small_dsc
from tests.driver import spin, wait_until


def assert_nothing_stale_looks_current(window):
    wait_until(lambda: not window.bench.deferred, 5)
    study, layers = window.study, window.bench.layers
    if study is None:
        return
    if (layer := layers.get("reconstruction")) is not None and study.reconstruction:
        assert ("out of date" in layer.name) == (not study.reconstruction_is_current)
    if (layer := layers.get("map")) is not None:
        assert ("out of date" in layer.name) == bool(study.maps_outdated_by())
    if (
        study.maps
        and study.maps.complete
        and not study.changed_map_inputs()
        and not window.bench.reconstruct.job
    ):
        *_, fresh = compute_maps(study)
        for name, values in fresh.maps.values.items():
            np.testing.assert_allclose(study.maps.values[name], values, rtol=1e-4, atol=1e-6)


def test_random_use(opened, monkeypatch, tmp_path):
    window, rng = opened, np.random.default_rng(int(os.environ.get("PERFRECON_SEED", "0")))
    rising = save(
        tmp_path / "dce.nii",
        2000 - small_dsc(shape=(3, 24, 27)).data,
        step=5,
        sidecar={"RepetitionTime": 0.005, "FlipAngle": 25},
    )
    files = [save_small_dsc(tmp_path / "dsc.nii"), rising, tmp_path / "absent.nii"]

    seen, wanted = set(), {"key image", "circle", "undo", "one", "panes", "slices"}

    def pick(items):
        return items[rng.integers(len(items))] if len(items) else None

    for name in ("ask_folder", "ask_target", "ask_choice", "ask_text", "ask_files"):
        monkeypatch.setattr(dialogs, name, lambda *_: None)
    monkeypatch.setattr(AifImport, "exec", lambda dialog: dialog.ok.isEnabled())
    monkeypatch.setattr(dialogs, "ask_file", lambda *_: pick(files))

    def usable(kind):
        slow = (
            window.bench.load.dsc_sample,
            window.bench.load.stroke_sample,
            window.bench.load.dce_sample,
            window.bench.load.coils_sample,
        )
        return pick(
            [
                one
                for one in window.bench.step.findChildren(kind)
                if one.isVisible() and one.isEnabled() and one not in slow
            ]
        )

    def press(widget):
        if widget is not None and widget.isEnabled():
            window.click(widget, settle=False)

    def choose():
        if (box := usable(QComboBox)) and box.count():
            box.setCurrentIndex(rng.integers(box.count()))

    def slide():
        if slider := usable(QSlider):
            slider.setValue(rng.integers(slider.maximum() + 1))

    def draw():
        if window.study is not None:
            window.drag(rng.integers(window.study.tissue.shape), settle=False)

    def point():
        return QPoint(*rng.integers(window.surface.size().height(), size=2).tolist())

    def use_mouse():
        buttons, held = Qt.MouseButton, Qt.KeyboardModifier
        modifier = pick([held.NoModifier, held.ShiftModifier, held.ControlModifier])
        window.wheel(pick([-1, 0.5, 1]), modifier, point())
        button = pick([buttons.LeftButton, buttons.MiddleButton, buttons.RightButton])
        window.drag_on(window.surface, [point(), point()], button)
        if rng.random() < 0.2:
            window.mouse(window.surface, QEvent.Type.MouseButtonDblClick, point(), button, button)
            window.mouse(window.surface, QEvent.Type.MouseButtonRelease, point(), button)

    def mapped():
        """Go to the maps. Left to chance, there would seldom be any."""
        step = window.go("Maps", settle=False)
        if window.study is not None and not window.study.maps:
            press(step.main)
            wait_until(lambda: window.study.maps or not window.bench.session.jobs.get(MAPS_JOB))
        return window.study is not None and window.study.maps

    def change_layout():
        if mapped():
            window.key(pick("123"))

    def use_roi_tool():
        if window.study is not None:
            editor = window.go(pick(["Curves", "Maps"]), settle=False).rois
            if editor.isVisible():
                press(pick([editor.tools["circle"], editor.tools["grow"], editor.new]))
                start = rng.integers(window.study.tissue.shape)
                window.drag(start, *[(start[0], 12, 9)][: rng.integers(2)], settle=False)
                pick([editor.diameter, editor.threshold]).setValue(rng.integers(100))
                press(pick([editor.mirror, editor.hot_spot, editor.undo, editor.delete]))

    def use_key_images():
        if mapped():
            part = window.bench.maps.key_images
            press(part.keep)
            if part.kept.count():
                part.kept.activated.emit(int(rng.integers(part.kept.count())))
                press(pick([part.remove, None]))
                seen.add("key image")

    def undo_or_redo():
        key = pick([Qt.Key.Key_Z, Qt.Key.Key_Z, Qt.Key.Key_Y])
        QTest.keyClick(window.canvas.native, key, Qt.KeyboardModifier.ControlModifier)
        window.viewer.dims.ndisplay = 2  # Where Ctrl+Y is napari's, it turns to 3D.

    def delete_layer():
        if (layer := pick(window.viewer.layers)) is not None:
            window.viewer.layers.remove(layer)

    def add_anatomy():
        if (study := window.study) is not None and (part := window.bench.load.anatomy).isEnabled():
            sharper = study.series.data[0].repeat(2, 1).repeat(2, 2)
            scan = Volume(sharper, study.series.affine @ np.diag([0.5, 0.5, 1, 1]))
            part.open_scans([OfferedScan("T1", lambda: [scan])])

    def reopen():
        window.viewer.window.remove_dock_widget(window.bench)
        spin(0.01)
        window.bench = open_workbench(window.viewer)

    actions = {
        lambda: window.go(pick(window.bench.steps).title, settle=False): 8,
        lambda: press(window.bench.step.main): 6,
        lambda: press(usable(QPushButton)): 8,
        lambda: press(usable(QCheckBox)): 2,
        lambda: (section := usable(Section)) and press(section.toggleButton()): 2,
        lambda: window.bench.session.go_to(frame=rng.integers(40), z=rng.integers(3)): 2,
        choose: 4,
        slide: 2,
        draw: 2,
        use_mouse: 3,
        change_layout: 3,
        lambda: window.key(pick("rpo")): 2,
        use_roi_tool: 3,
        undo_or_redo: 2,
        use_key_images: 2,
        delete_layer: 1.5,
        add_anatomy: 1,
        reopen: 0.3,
    }
    weights = np.array(list(actions.values()))
    for count in range(500):
        # What an action finds depends on the timing, so some runs take longer to meet all.
        if count >= 200 and seen >= wanted:
            break
        # Drawing in software would take most of the time, so only some states are drawn.
        window.window.setUpdatesEnabled(count % 6 == 5)
        list(actions)[rng.choice(len(actions), p=weights / weights.sum())]()
        spin(0.01)
        assert_nothing_stale_looks_current(window)
        if (study := window.study) is not None:
            states = {"circle": study.rois.circles, "undo": window.bench.session.history.undone}
            seen |= {study.display.layout, *(name for name, state in states.items() if state)}
    window.bench.controls.player.stop()
    if job := window.bench.reconstruct.job:
        job.stop()
    if window.bench.compare.acceleration.running:
        window.bench.compare.acceleration.toggle()
    window.settle()
    assert_nothing_stale_looks_current(window)
    assert seen >= wanted
    gc.unfreeze()
    gc.collect()
    assert len(window.viewer.window.dock_widgets) == 2
    assert sum(widget.objectName() == "perfrecon" for widget in QApplication.allWidgets()) == 1, (
        "leaked workbench"
    )
