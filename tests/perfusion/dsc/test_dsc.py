import numpy as np
import pytest

import napari_perfrecon as pr
from napari_perfrecon.perfusion.dsc.maps import relaxation_change

TIMES = np.arange(120) * 1.0
METHODS = ("circulant", "standard", "oscillation", "tikhonov")


def bolus(times, order=3, scale=1.5):
    """Convolving this with exp(−t / scale) gives the next order, times `scale`."""
    since = np.maximum(times - 10, 0) / scale
    return since**order * np.exp(-since) / np.prod(np.arange(1, order + 1))


def tissue(times, cbf=40, mtt=6, delay=0):
    """The closed form of CBF · (bolus ∗ exp(−t / MTT))."""
    since, rate = np.maximum(times - 10 - delay, 0), 1 / 1.5 - 1 / mtt
    x = rate * since
    integral = (1 - np.exp(-x) * (1 + x + x**2 / 2 + x**3 / 6)) / rate**4
    return cbf / 6000 * np.exp(-since / mtt) * integral / 1.5**3


@pytest.mark.parametrize("method", METHODS)
def test_closed_form_volume_flow_and_times(method):
    maps = pr.dsc_maps(tissue(TIMES, 20, 12), bolus(TIMES), TIMES, method=method)
    assert maps["cbv"] == pytest.approx(4, rel=0.005)
    assert maps["cbf"] == pytest.approx(20, rel=0.2)
    assert maps["mtt"] == pytest.approx(60 * maps["cbv"] / maps["cbf"])
    assert maps["ttp"] == pytest.approx(
        tissue(np.arange(0, 60, 0.01), 20, 12).argmax() / 100, abs=0.1
    )
    assert maps["r2"] > 0.995


def test_flow_converges_as_frames_get_finer_and_the_threshold_lower():
    times = np.arange(500) * 0.2
    assert pr.dsc_maps(tissue(times), bolus(times), times, threshold=1e-4)["cbf"] == pytest.approx(
        40, rel=0.03
    )


@pytest.mark.parametrize("method", ["circulant", "oscillation", "tikhonov"])
def test_delay_moves_tmax_and_leaves_flow(method):
    curves = np.stack([tissue(TIMES, delay=delay) for delay in (0, 6, -5)], axis=1)
    maps = pr.dsc_maps(curves, bolus(TIMES), TIMES, method=method)
    np.testing.assert_allclose(maps["cbf"], maps["cbf"][0], rtol=0.005)
    np.testing.assert_allclose(maps["tmax"] - maps["tmax"][0], [0, 6, -5], atol=0.01)


def test_circulant_svd_equals_division_of_spectra(rng):
    curves = tissue(TIMES)[:, None] + rng.normal(0, 2e-4, (120, 5))
    spectrum = np.fft.fft(bolus(TIMES), 240)[:, None]
    kept = np.abs(spectrum) > 0.1 * np.abs(spectrum).max()
    flow = np.fft.ifft(np.fft.fft(curves, 240, axis=0) * kept / spectrum, axis=0).real.max(axis=0)
    np.testing.assert_allclose(
        pr.dsc_maps(curves, bolus(TIMES), TIMES, threshold=0.1)["cbf"], 6000 * flow
    )


def test_the_oscillation_index_tames_noise_that_a_low_threshold_lets_through(rng):
    curves = tissue(TIMES)[:, None] + rng.normal(0, 8e-4, (120, 200))
    fixed = pr.dsc_maps(curves, bolus(TIMES), TIMES, threshold=0.02)["cbf"]
    assert (
        pr.dsc_maps(curves, bolus(TIMES), TIMES, method="oscillation")["cbf"].std()
        < 0.5 * fixed.std()
    )


def test_uneven_frames_factors_shapes_and_nan():
    times = np.concatenate([np.arange(0, 40, 1.0), np.arange(40, 120, 2.0)])
    curves = np.tile(tissue(times)[:, None, None], (1, 2, 3))
    curves[5, 0, 0], curves[:, 0, 1] = np.nan, 0
    maps = pr.dsc_maps(curves, bolus(times), times, hematocrit_factor=0.73, density=1.04)
    assert maps["cbv"][1, 2] == pytest.approx(4 * 0.73 / 1.04, rel=0.01)
    assert all(np.isnan(values[0, 0]) for values in maps.values())
    assert maps["cbv"][0, 1] == 0 and np.isnan(maps["mtt"][0, 1])


def test_tmax_lies_between_frames():
    delays = np.array([0, 0.3, 0.5, 0.8])
    curves = np.stack([tissue(TIMES, delay=delay) for delay in delays], axis=1)
    tmax = pr.dsc_maps(curves, bolus(TIMES), TIMES)["tmax"]
    np.testing.assert_allclose(tmax - tmax[0], delays, atol=0.1)


def test_signal_at_or_below_zero_has_no_concentration():
    result = relaxation_change(np.array([100, 100 / np.e, 0, -3]), np.array(100), 0.02)
    np.testing.assert_allclose(result, [0, 50, np.nan, np.nan])


@pytest.mark.parametrize("function", [pr.dsc_maps, pr.dce_maps])
@pytest.mark.parametrize(
    ("aif", "times", "message"),
    [
        (bolus(TIMES), None, "not known"),
        (bolus(TIMES), TIMES[::-1], "do not increase"),
        (bolus(TIMES)[1:], TIMES, "one AIF value"),
        (0 * TIMES, TIMES, "no bolus"),
        (np.nan * TIMES, TIMES, "undefined"),
    ],
)
def test_bad_arguments_are_refused(function, aif, times, message):
    with pytest.raises(pr.InputError, match=message):
        function(tissue(TIMES), aif, times)
