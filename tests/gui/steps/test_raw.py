import numpy as np
import pytest

from tests.driver import wait_until
from tests.io.make_raw import write_mrd
from tests.io.make_volumes import skipping, write_slab
from tests.recon.test_misfit import FAR, SAMPLES, write_scan


def test_an_accelerated_scan_shows_its_residual_and_no_psnr(window, answer, tmp_path):
    answer("ask_file", write_mrd(tmp_path / "a.h5", "goldenangle"))
    window.click(window.bench.load.main)
    answer("ask_text", "10")
    window.click(window.bench.load.spokes)
    assert len(window.study.series.data) == 15 and not window.go("Sample").values.isEnabled()
    step = window.go("Reconstruct")
    window.choose(step.scope, "all")
    window.click(step.main)
    residuals = window.bench.plots.plot.psnr.getData()[1]
    assert (
        "data residual" in window.status
        and "PSNR" not in window.status
        and residuals[-1] < residuals[0]
    )
    window.click(window.go("Maps").main)
    assert np.isfinite(window.study.maps.values["cbv"][:, 16, 16]).all()
    assert not window.go("Compare").main.isEnabled()


def test_unclear_axes_are_asked_for_and_wrong_maps_warned_of(window, answer, tmp_path):
    load = window.bench.load
    np.save(tmp_path / "coils.npy", SAMPLES[0])
    answer("ask_file", tmp_path / "coils.npy")
    answer("ask_choice", "t,y,x")
    window.click(load.main)
    wait_until(lambda: "3 frames, 32 rows" in load.notes.text())
    window.settle()
    answer("ask_text", "c,y,x")
    window.click(load.axes)
    assert "3 coils, 32 rows" in load.notes.text()
    for path, button in zip(write_scan(tmp_path), (load.main, load.coil_maps), strict=True):
        answer("ask_file", path)
        window.click(button)
    window.click(window.go("Reconstruct").main)
    assert FAR in window.status


def test_the_coil_sample_is_undersampled_reconstructed_and_mapped(window):
    window.click(window.bench.load.coils_sample)
    window.bench.session.update(recon=window.study.recon.replace(iterations=8))
    window.type(window.go("Sample").values.fields["factor"], "4")
    window.click(window.go("Reconstruct").main)
    scores = window.study.reconstruction.runs[0].psnr
    assert scores[-1] > scores[0] + 1
    window.click(window.go("Maps").main)
    assert np.nanmedian(window.study.maps.values["cbv"]) == pytest.approx(3.5, rel=0.3)


def test_a_volume_is_binned_reconstructed_and_mapped(window, answer, tmp_path):
    answer("ask_file", write_slab(tmp_path / "a.h5", skipping(100, range(-4, 4))))
    window.click(window.bench.load.main)
    answer("ask_text", "0.5")
    window.click(window.bench.load.frame_length)
    assert window.study.series.data.shape == (12, 6, 32, 32)
    window.bench.session.update(recon=window.study.recon.replace(iterations=3))
    window.click(window.go("Reconstruct").main)
    assert window.study.reconstruction.covered.all() and "data residual" in window.status
    window.click(window.go("Maps").main)
    assert np.isfinite(window.study.maps.values["ttp"][:, 16, 16]).all()
