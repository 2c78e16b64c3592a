import csv
import threading

import numpy as np
import pytest
from qtpy.QtCore import QPoint

from napari_perfrecon.gui.steps.reconstruct.presets import read_presets
from napari_perfrecon.recon.methods import METHODS
from napari_perfrecon.study.steps.mapping import with_maps
from tests.driver import spin
from tests.gui.steps.test_maps import click_row


@pytest.fixture
def reconstructed(opened):
    study = opened.study
    opened.bench.session.update(
        sampling=study.sampling.replace(factor=4), recon=study.recon.replace(iterations=8)
    )
    opened.click(opened.go("Reconstruct").main)
    return opened


def test_the_live_preview_follows_a_fast_drag_without_queueing(reconstructed):
    window = reconstructed
    window.click(window.go("Maps").main)
    step, before = window.go("Reconstruct"), window.study
    window.click(step.live)
    threads = []
    for stop in [*range(9), *range(8, 0, -1)]:
        step.values.sliders["smoothing"].setValue(stop)
        spin(0.005)
        threads.append(sum(one.name == "perfrecon-job" for one in threading.enumerate()))
    window.settle()
    study, z = window.study, window.bench.session.z
    assert max(threads) <= 4 and len(study.runs) == 1
    assert study.reconstruction.settings.smoothing == 0.35 and not study.maps_outdated_by()
    assert study.maps.complete, "the drafts are replaced"
    np.testing.assert_array_equal(study.maps.values["cbf"], with_maps(study).maps.values["cbf"])
    layer = window.bench.layers.get("reconstruction")
    assert np.shares_memory(layer.data, study.reconstruction.images)
    assert not np.array_equal(study.maps.values["cbf"], before.maps.values["cbf"], equal_nan=True)
    assert study.reconstruction.runs[z].psnr[0] > before.reconstruction.runs[z].psnr[0] + 0.5, (
        "a warm start"
    )


def test_a_sweep_is_adopted_by_a_click_and_runs_and_presets_are_kept(reconstructed, answer):
    window, step = reconstructed, reconstructed.bench.step
    first, n_layers = window.study.reconstruction.images.copy(), len(window.viewer.layers)
    window.unfold("Sweep")
    window.click(step.sweep.start)
    tiles = window.bench.layers.tiles.layers
    assert [tile.name.split(":")[0] for tile in tiles] == ["0.25", "0.5", "1", "2", "4", "8"]
    assert [line.name for line in window.bench.plots.plot.charts()[0].lines][2] == "1"
    window.choose(step.shown, "cbv")
    assert np.nanmedian(tiles[2].data) == pytest.approx(8.8, rel=0.1)
    assert f"CCC {window.study.runs[0].ccc['cbv']:.2f}" in tiles[2].name
    assert "Smoothing\nCBV (ml/100 g)" in window.bench.overlays.get("footer").text
    canvas = window.canvas.native
    window.drag_on(canvas, [QPoint(canvas.width() // 2, 3 * canvas.height() // 4)])
    window.settle()
    assert window.study.recon.smoothing == 4 and window.study.reconstruction_is_current
    assert len(window.viewer.layers) == n_layers and not window.viewer.canvas.grid.enabled

    window.unfold("Expert")
    answer("ask_text", "<i>soft")
    window.click(step.presets.save)
    assert (
        read_presets()["<i>soft"].smoothing == 4 and step.presets.choice.currentText() == "<i>soft"
    )
    window.unfold("Earlier")
    click_row(window, step.runs.table, 0)
    window.click(step.runs.show_run)
    assert (
        np.array_equal(window.study.reconstruction.images, first)
        and window.study.recon.smoothing == 1
    )
    window.click(step.runs.rename)
    assert window.study.runs[0].name == "<i>soft" and 0 < window.study.runs[0].ccc["cbv"] <= 1
    window.click(step.runs.remove)
    assert [run.settings.smoothing for run in window.study.runs] == [4]
    window.click(step.presets.reset)
    assert step.presets.choice.currentText() == "Default"


def test_a_sweep_of_the_method_has_a_tile_for_each(reconstructed):
    window, sweep = reconstructed, reconstructed.bench.step.sweep
    window.unfold("Sweep")
    window.choose(sweep.setting, "method")
    window.click(sweep.start)
    names = [tile.name.split(":")[0] for tile in window.bench.layers.tiles.layers]
    assert names == [method.label for method in METHODS.values()]
    canvas = window.canvas.native
    window.drag_on(canvas, [QPoint(5 * canvas.width() // 8, 3 * canvas.height() // 4)])
    window.settle()
    assert window.study.recon.method == "zero-filled"


def test_comparison_the_highest_factor_the_report_and_saved_plots(reconstructed, answer, tmp_path):
    window = reconstructed
    step = window.go("Compare")
    window.click(step.error)
    full, _, ours, error = tiles = window.bench.layers.tiles.layers
    assert [tile.name.split(",")[0] for tile in tiles] == [
        "Fully sampled",
        "Zero-filled",
        "Reconstructed",
        "Error",
    ]
    z = window.bench.session.z
    np.testing.assert_allclose(error.data[:, z], ours.data[:, z] - full.data[:, z])
    full.contrast_limits = (10, 500)
    assert ours.contrast_limits == [10, 500] != error.contrast_limits
    window.choose(step.shown, "cbv")
    assert (
        np.nanmedian(ours.data) == pytest.approx(8.8, rel=0.1)
        and step.table.item(1, 0).text() == "CBV"
    )

    window.click(step.main)
    assert (
        "Radial, GFBS with low rank: " in step.acceleration.summary.text()
        and "kinder" in step.acceleration.caveat.text()
    )
    for ending, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("csv", b"plot,curve")):
        answer("ask_target", tmp_path / f"plot.{ending}")
        window.click(window.bench.plots.save)
        assert (tmp_path / f"plot.{ending}").read_bytes().startswith(start)
    with (tmp_path / "plot.csv").open(encoding="utf-8") as file:
        assert [row["x"] for row in csv.DictReader(file) if row["curve"] == "CBV"] == [
            "2",
            "4",
            "8",
            "12",
            "16",
        ]

    maps = window.go("Maps")
    window.click(maps.main)
    answer("ask_target", tmp_path / "report.html")
    window.click(maps.report)
    assert "How far can the scan" in (tmp_path / "report.html").read_text("utf-8")
    answer("ask_target", tmp_path / "fit.csv")
    window.click(window.bench.plots.save)
    assert ",measured," in (tmp_path / "fit.csv").read_text("utf-8")
    window.choose(maps.values["dsc"].fields["method"], "standard")
    assert not step.acceleration.results, "they were made with other settings"


def test_one_button_tunes_the_smoothing_and_plots_its_choice(reconstructed, answer, tmp_path):
    window, step = reconstructed, reconstructed.bench.step
    window.click(step.tuner.start, settle=False)
    assert not step.main.isEnabled() and step.progress.isVisible()
    window.click(step.stop)
    assert window.study.recon.smoothing == 1 and "unchanged" in window.status
    assert step.plot_name() == "convergence" and not step.progress.isVisible()

    window.click(step.tuner.start)
    choice = window.study.recon.smoothing
    curve, mark = window.bench.plots.plot.charts()[0].lines
    assert choice != 1 and f"{choice:g}" in window.status and set(mark.x) == {choice}
    assert abs(np.log2(choice / curve.x[curve.y.argmin()])) <= 0.55
    answer("ask_target", tmp_path / "curve.svg")
    window.click(window.bench.plots.save)
    assert f"chosen: {choice:g}" in (tmp_path / "curve.svg").read_text("utf-8")
    window.click(step.main)
    assert window.study.reconstruction.settings.smoothing == choice
    assert step.plot_name() == "convergence"
