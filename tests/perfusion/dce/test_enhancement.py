import numpy as np
import pytest

from napari_perfrecon.perfusion.baseline import Baseline
from napari_perfrecon.perfusion.dce.enhancement import Enhancement, image_noise


def test_five_uneven_phases_give_the_values_worked_out_by_hand():
    times = np.array([0.0, 60, 125, 250, 365])
    percent = [
        [0, 40, 80, 100, 120],
        [0, 90, 100, 104, 95],
        [0, 150, 130, 110, 100],
        [0, 5, 9, 9, 9],
    ]
    signals = np.column_stack([200 + 2.0 * np.array(percent).T, np.zeros(5)])
    maps = Enhancement(Baseline(0, 1), times).maps(signals)
    nan = np.nan
    expected = {
        "curve_type": [1, 2, 3, nan, nan],
        "peak_enhancement": [120, 104, 150, 9, nan],
        "wash_in": [40, 90, 150, 5, nan],
        "wash_out": [-10, 1.25, 50 * 60 / 305, 0, nan],
        "ser": [80 / 120, 100 / 95, 1.5, nan, nan],
        "ttp": [365, 250, 60, nan, nan],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(maps[name], values, atol=1e-9, err_msg=name)
    edited = Enhancement(Baseline(0, 1), times, threshold=8, plateau=4).maps(signals)
    np.testing.assert_array_equal(edited["curve_type"], [1, 3, 3, 2, nan])
    assert Enhancement(Baseline(0, 1), times, early_phase=60).maps(signals)["ser"][
        0
    ] == pytest.approx(1 / 3)


@pytest.mark.parametrize("times", [[0, 60, 120], [0, 90, 400], [0, 200, 260]])
def test_of_three_phases_the_second_is_the_early_one(times):
    maps = Enhancement(Baseline(0, 1), np.array(times, float)).maps(np.array([[1.0], [3], [2]]))
    assert (maps["curve_type"], maps["ser"]) == (3, 2)


def test_noise_in_fast_frames_does_not_turn_a_plateau_into_washout(rng):
    times = np.arange(120) * 3.0
    clean = 100 + 100 * np.clip((times - 27) / 30, 0, 1)
    signals = clean[:, None] + rng.normal(0, 7, (120, 2000))
    naive = (signals[-1] - 100) / (signals[:50].max(axis=0) - 100)
    assert (naive < 0.9).mean() > 0.5
    maps = Enhancement(Baseline(0, 10), times, 27).maps(signals)
    assert (maps["curve_type"] == 2).mean() > 0.95
    assert np.median(maps["peak_enhancement"]) == pytest.approx(100, rel=0.05)
    assert np.median(maps["wash_in"]) == pytest.approx(200, rel=0.15)


def test_noise_on_a_faint_signal_has_no_curve_type(rng):
    signals = np.abs(rng.normal(10, 8, (60, 1000)))
    maps = Enhancement(Baseline(0, 8), np.arange(60) * 5.0, 35).maps(signals)
    assert (maps["peak_enhancement"] > 50).mean() > 0.3
    assert np.isfinite(maps["curve_type"]).mean() < 0.02


def test_the_noise_of_three_phases_is_measured_and_gets_no_curve_type(rng):
    clean = np.full((3, 1, 60, 60), 300.0)
    clean[..., 40:] = 15
    clean[1:, :, :30, :40] *= np.array([2.5, 2])[:, None, None, None]
    data = clean + rng.normal(0, 10, clean.shape)
    noise = image_noise(data, np.ones((1, 60, 60), bool))
    assert noise == pytest.approx(10, rel=0.07)
    read = Enhancement(Baseline(0, 1), np.array([0.0, 90, 300]), noise=noise)
    types = read.maps(data.reshape(3, -1))["curve_type"].reshape(60, 60)
    assert (types[:30, :40] == 3).all() and np.isfinite(types).sum() == 1200


def test_the_first_pass_is_no_washout_and_no_enhancement():
    since = np.arange(-5, 60) * 5.0
    blood = 170 * (since > 0) * np.exp(-(((since - 15) / 7) ** 2))
    leak = np.interp(since, [0, 30, 300], [0, 70, 130])
    maps = Enhancement(Baseline(0, 6), since).maps(100 + np.column_stack([blood + leak, blood]))
    np.testing.assert_array_equal(maps["curve_type"], [1, np.nan])
    np.testing.assert_allclose(maps["peak_enhancement"], [205, 170])
