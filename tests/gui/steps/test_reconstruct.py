"""What the user may do while a reconstruction runs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from napari_perfrecon.gui.launch import open_workbench
from napari_perfrecon.recon.methods import METHODS
from tests.driver import spin, wait_until


def n_iterates(window):
    made = window.study.reconstruction
    return sum(len(one.psnr) for one in made.runs.values()) if made else 0


@pytest.fixture
def running(opened):
    endless = opened.study.recon.replace(method="gfbs", iterations=10000, tolerance=0)
    opened.bench.session.update(recon=endless)
    opened.click(opened.go("Reconstruct").main, settle=False)
    wait_until(lambda: n_iterates(opened) > 2)
    return opened


def test_pause_resume_and_stop(running):
    step = running.bench.step
    running.click(step.pause, settle=False)
    spin(0.5)
    held = n_iterates(running)
    spin(0.3)
    assert n_iterates(running) == held and running.status.startswith("Paused")
    running.click(step.pause, settle=False)
    wait_until(lambda: n_iterates(running) > held)
    running.click(step.stop)
    assert running.status.startswith("Stopped") and step.main.isEnabled()
    z = running.bench.session.z
    assert np.abs(running.study.reconstruction.images - running.study.series.data)[:, z].mean() < 30
    running.click(running.go("Maps").main)
    assert any("stopped" in note for note in running.study.maps.notes)


def test_scrolling_drawing_and_deleting_layers_in_mid_run(running):
    running.click(running.go("Curves", settle=False).rois.new, settle=False)
    running.drag((0, 10, 10), (0, 12, 14), settle=False)
    running.bench.session.go_to(frame=3, z=1)
    wait_until(lambda: running.study.rois.labels[0, 12, 14] == 1)
    running.viewer.layers.clear()
    before = n_iterates(running)
    wait_until(lambda: n_iterates(running) > before)
    assert running.bench.layers.get("rois").data.any()
    running.click(running.go("Maps", settle=False).main, settle=False)
    assert "still running" in running.status
    running.bench.reconstruct.job.stop()
    running.settle()
    assert running.bench.elsewhere.text().startswith("Reconstruct: Stopped")


def test_closing_the_dock_stops_the_run_and_keeps_the_study(running):
    thread, written = running.bench.reconstruct.job.thread, running.study.reconstruction.images
    running.viewer.window.remove_dock_widget(running.bench)
    thread.join(20)
    assert not thread.is_alive() and not running.viewer.window.dock_widgets
    spin(0.1)
    running.bench = open_workbench(running.viewer)
    running.settle()
    assert n_iterates(running) > 2
    assert not np.shares_memory(running.study.reconstruction.images, written)


def test_closing_the_window_stops_a_paused_run(running):
    running.click(running.bench.step.pause, settle=False)
    thread = running.bench.reconstruct.job.thread
    running.viewer.close()
    running.viewer = None
    thread.join(20)
    assert not thread.is_alive()


def test_a_runtime_error_ends_the_run_visibly(opened, monkeypatch, caplog):
    def broken(problem, *_):
        yield problem.start
        raise RuntimeError("out of luck")

    method = METHODS[opened.study.recon.method]
    monkeypatch.setitem(METHODS, method.id, method._replace(solve=broken))
    opened.click(opened.go("Reconstruct").main)
    assert "Failed" in opened.status and "out of luck" in opened.status
    assert opened.bench.step.main.isEnabled() and "out of luck" in caplog.text
    caplog.clear()


def test_results_show_as_out_of_date_and_a_rerun_reuses_its_layer(opened):
    opened.click(opened.go("Reconstruct").main)
    layer = opened.bench.layers.get("reconstruction")
    opened.click(opened.go("Maps").main)
    opened.type(opened.go("Sample").values.fields["factor"], "3")
    opened.go("Maps")
    assert opened.status.startswith("Out of date") and "out of date" in layer.name
    opened.click(opened.go("Reconstruct").main)
    opened.go("Maps")
    assert opened.bench.layers.get("reconstruction") is layer and layer.name == "Reconstruction"
    assert not opened.study.maps_outdated_by()


def test_painting_int32_labels_in_mid_run_survives_numbas_workqueue():
    code = """
import napari, numpy as np
from tests.driver import *
from tests.data import small_dsc
from napari_perfrecon.study.state import Study
window = Driver(napari.Viewer(show=False))
study = Study.of(small_dsc(shape=(1, 64, 64)))
endless = study.recon.replace(iterations=10000, tolerance=0)
window.bench.session.open(study.change(recon=endless), "small")
labels = window.viewer.add_labels(np.ones((512, 512), dtype=np.int32))
window.click(window.go("Reconstruct").main, settle=False)
wait_until(lambda: window.study.reconstruction is not None)
for value in range(15):
    labels.data = np.full((512, 512), value, dtype=np.int32)
    spin(0.01)
print("running" if window.bench.reconstruct.job else "ended")
"""
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    root = Path(__file__).parents[3]
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=environment, cwd=root, text=True, timeout=200
    )
    assert output.splitlines()[-1] == "running"
