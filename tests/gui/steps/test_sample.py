import numpy as np

from tests.data import interpolated, save, small_dsc


def test_an_interpolated_volume_with_a_ky_kz_mask(window, answer, tmp_path):
    small = np.tile(small_dsc().data[:, :1], (1, 4, 1, 1))
    n_frames, _, n_y, n_x = small.shape
    data = interpolated(small, (2 * n_y, 2 * n_x))
    answer("ask_file", save(tmp_path / "scan.nii", data, step=1.5, sidecar={"EchoTime": 0.03}))
    window.click(window.bench.load.main)
    sample = window.go("Sample")
    assert f"interpolated from {n_x}×{n_y}" in window.status and "radial" in sample.scans.text()
    assert window.bench.plots.plot.plane.image.shape == (n_y, n_x)

    window.choose(sample.values.fields["mask"], "ky-kz")
    assert "3D Cartesian" in sample.scans.text()
    assert window.bench.plots.plot.plane.image.shape == (4, n_y)
    assert window.bench.plots.plot.history.image.shape == (n_y, n_frames)
    window.click(sample.main)
    step = window.bench.step
    window.choose(step.values.fields["method"], "view-sharing")
    window.click(step.main)
    assert window.status.startswith("Done") and window.study.reconstruction.covered.all()


def test_a_thin_series_is_refused_the_ky_kz_mask(opened):
    sample = opened.go("Sample")
    opened.choose(sample.values.fields["mask"], "ky-kz")
    assert "at least 4 slices" in opened.status
    opened.choose(sample.values.fields["mask"], "cartesian")
    assert opened.status.startswith("Nominal 8×") and "interpolated" not in opened.status
