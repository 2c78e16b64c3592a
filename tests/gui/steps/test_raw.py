import numpy as np
import pytest

from tests.io.make_raw import write_mrd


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


def test_the_coil_sample_is_undersampled_reconstructed_and_mapped(window):
    window.click(window.bench.load.coils_sample)
    window.bench.session.update(recon=window.study.recon.replace(iterations=8))
    window.type(window.go("Sample").values.fields["factor"], "4")
    window.click(window.go("Reconstruct").main)
    scores = window.study.reconstruction.runs[0].psnr
    assert scores[-1] > scores[0] + 1
    window.click(window.go("Maps").main)
    assert np.nanmedian(window.study.maps.values["cbv"]) == pytest.approx(3.5, rel=0.3)
